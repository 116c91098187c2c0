"""Execute every notebook, or those named. With --save, store the outputs in place."""

import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parent.parent / "notebooks"


def tidy(notebook):
    """Drop what would differ from one machine to the next: progress bars, paths in warnings, deprecations."""
    notebook.metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        for output in (output for output in cell.outputs if output.get("name") == "stderr"):
            output.text = re.sub(r"\r[^\r\n]*\r?", "", output.text)
            output.text = re.sub(r"(?m)^\S+\.py:\d+: (.*\n)(  .*\n)?", r"\1", output.text)
            output.text = re.sub(r"(?m)^FutureWarning: .*\n", "", output.text)
        cell.outputs = [output for output in cell.outputs if output.get("text", "x").strip()]


def main(arguments):
    for path in [Path(name) for name in arguments if name != "--save"] or sorted(FOLDER.glob("*.ipynb")):
        print(path.name, flush=True)
        notebook = nbformat.read(path, as_version=4)
        settings = ["--InlineBackend.rc=figure.dpi=70", "--log-level=ERROR"]  # small figures keep the files small
        NotebookClient(
            notebook,
            timeout=1200,
            record_timing=False,
            extra_arguments=settings,
            resources={"metadata": {"path": FOLDER}},
        ).execute()
        if "--save" in arguments:
            tidy(notebook)
            nbformat.write(notebook, path)


if __name__ == "__main__":
    main(sys.argv[1:])
