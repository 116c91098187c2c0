.PHONY: demo test test-all test-plain test-lowest site lint notebooks bench papers calibration composed accelerated predictions decisions warranty repairs combined docs

BIN := .venv/bin

demo: .venv/.installed
	$(BIN)/bayes-cens fit jute_scheme2 --family genexp --shared rate --method nuts --seed 1 \
		--prior "shape=BetaGamma(3.5,1,1,1.3)" --prior "rate=Gamma(2,1)"

test: .venv/.installed
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m "not slow"

test-all: test notebooks
	$(BIN)/python -m pytest -q -n 2 --dist loadfile -m slow

# No search may depend on one processor's rounding. These run again without our machine code, and without any vector
# instructions that NumPy chose for this processor beyond its baseline.
SEARCHES := $(wildcard $(addprefix tests/classical/test_,maximum.py several_maxima.py random_problems.py flatness.py)) \
	tests/composed/test_maximum.py
WIDER_FEATURES := import numpy; print(*numpy.show_config("dicts")["SIMD Extensions"].get("found", []))

test-plain: .venv/.installed
	features=$$(env -u NPY_DISABLE_CPU_FEATURES $(BIN)/python -c '$(WIDER_FEATURES)') && echo "Turned off: $$features" && \
		NPY_DISABLE_CPU_FEATURES="$$features" BAYES_CENS_NO_MACHINE_CODE=1 \
		$(BIN)/python -m pytest -q -n 2 --dist loadfile $(SEARCHES)

# A smoke test with the oldest versions that pyproject.toml allows, in an environment of their own.
test-lowest: .venv/.installed
	scripts/make-lowest-venv .venv-lowest $(BIN)/python
	MPLBACKEND=Agg .venv-lowest/bin/python -m pytest -q --noconftest tests/test_smoke.py

# The manual, in build/site. A broken link or docstring fails it.
site: .venv/.installed
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Executes every notebook. SAVE=1 also rewrites their stored outputs.
notebooks: .venv/.installed
	$(BIN)/python scripts/run_notebooks.py $(if $(SAVE),--save)

# Rewrites the generated pages and the README's figure.
docs: .venv/.installed
	$(BIN)/python scripts/recompute_papers.py
	$(BIN)/python scripts/readme_figure.py

bench: .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks.speed $(JOBS)

# The first cell of each paper's study, at the paper's number of replications.
papers: .venv/.installed
	$(BIN)/python -m benchmarks.studies

calibration: .venv/.installed
	$(BIN)/python -m benchmarks.calibration $(JOBS)

composed: .venv/.installed
	$(BIN)/python -m benchmarks.composed $(JOBS)

accelerated: .venv/.installed
	$(BIN)/python -m benchmarks.batches
	$(BIN)/python -m benchmarks.accelerated

predictions: .venv/.installed
	$(BIN)/python -m benchmarks.predictions $(JOBS)

decisions: .venv/.installed
	$(BIN)/python -m benchmarks.decisions $(JOBS)

combined: .venv/.installed
	$(BIN)/python -m benchmarks.combined $(JOBS)

repairs: .venv/.installed
	$(BIN)/python -m benchmarks.repairs $(JOBS)

warranty: .venv/.installed
	$(BIN)/python -m benchmarks.warranty $(JOBS)

.venv/.installed: pyproject.toml
	scripts/make-venv .venv dev
	touch $@

# The peers pin older libraries, so they get an environment of their own.
.venv-bench/.installed: pyproject.toml
	scripts/make-venv .venv-bench bench
	touch $@
