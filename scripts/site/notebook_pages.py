"""A notebook, with its stored outputs, as a page of the site."""

import base64
import json
import posixpath
import re


def files(path, page):
    """The page, its figures and the notebook to download, by their places in the site."""
    made = {posixpath.join(posixpath.dirname(page), "files", path.name): path.read_bytes()}

    def shown(output):
        data = output.get("data", {"text/plain": output.get("text", "")})
        if "image/png" in data:
            name = f"files/{path.stem}-{len(made)}.png"
            made[posixpath.join(posixpath.dirname(page), name)] = base64.b64decode("".join(data["image/png"]))
            return f"![The figure that this code draws]({name})"
        if "text/html" in data:
            table = re.sub(r'(?s)<style.*?</style>| class="dataframe"| border="\d"', "", "".join(data["text/html"]))
            table = table.replace('class="tex2jax_process mathjax_process"', 'class="arithmatex"')  # drawn as MathML
            return f'<div class="output">{table}</div>'
        return f"```text\n{''.join(data.get('text/plain', '')).rstrip()}\n```"

    blocks = []
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            blocks += [f"```python\n{source}\n```", *map(shown, cell["outputs"])]
        else:
            blocks.append(source)
    blocks.append(f"[Download this notebook](files/{path.name})")
    return made | {page: "\n\n".join(blocks)}
