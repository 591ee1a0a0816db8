# Every target sets up what it needs in .venv. Use PYTHON=python3.13 to choose the interpreter.
PYTHON ?= python3
FOLDER ?= workbench
BIN := .venv/bin
READY := .venv/ready
PYTEST := $(BIN)/python -m pytest

.PHONY: demo app test quick lint docs serve-docs tutorials references calibrate bench nowcasts flusight respiratory pins clean

demo: $(READY)
	$(BIN)/epivane example school-flu --folder build/demo --report

app: $(READY)
	$(BIN)/epivane app $(FOLDER)

test: lint
	$(PYTEST) -n 2 -m "not long"

quick: $(READY)
	$(PYTEST) -n 2 -m "not long and not slow"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/python -m manual.reference
	$(BIN)/python -m manual.site

serve-docs: docs
	$(BIN)/python -m http.server --bind 127.0.0.1 --directory build/site

tutorials: $(READY)
	$(BIN)/python -m manual.tutorials
	$(BIN)/python -m bench.workbench --picture docs/pictures/workbench.png

references: $(READY)
	$(PYTEST) -m long tests/references

calibrate: $(READY)
	$(PYTEST) -m long -s tests --ignore tests/references

bench: $(READY)
	$(BIN)/python -m bench --setup
	$(BIN)/python -m bench.outbreak
	sh bench/setup.sh pypomp
	$(BIN)/python -m bench.london
	$(BIN)/python -m bench.scaling
	$(BIN)/python -m bench.places
	$(BIN)/python -m bench.rt
	$(BIN)/python -m bench.workbench

nowcasts: $(READY)
	$(BIN)/python -m bench.nowcast_season

flusight: $(READY)
	$(BIN)/python -m bench.flusight

respiratory: $(READY)
	$(BIN)/python -m bench.respiratory

pins: $(READY)
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate --extra dev pyproject.toml -o requirements.txt

$(READY): pyproject.toml requirements.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python -r requirements.txt -e .
	touch $@

clean:
	rm -rf .venv build
