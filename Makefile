# `make run` and `make test` set up all that they need. PYTHON picks the interpreter (3.11+).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test check system

run: $(VENV)/.compiled
	@sh scripts/system-packages.sh window
	$(BIN)/python -m napari_mltl2p.plugin.app

# On Linux the tests' windows open in Xvfb, whatever the desktop has asked Qt to use.
test: $(VENV)/.installed
	@$(MAKE) --no-print-directory --jobs 2 check $(VENV)/.compiled
	$(if $(filter Linux,$(shell uname)),QT_QPA_PLATFORM=xcb) $(BIN)/pytest --numprocesses 2 --dist loadscope

check: $(VENV)/.installed system
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/npe2 validate --imports src/napari_mltl2p/napari.yaml

system:
	@sh scripts/system-packages.sh tests

# uv is much the quicker, but only pip knows of a mirror in pip's own settings.
# uv leaves the libraries' bytecode to their first import, which must be allowed to keep it.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip install --python $(BIN)/python --editable ".[test]" || $(BIN)/python -m pip install --editable ".[test]"
	touch $@

# A small run compiles the kernels, so that the first real one need not.
$(VENV)/.compiled: $(VENV)/.installed
	$(BIN)/python -W ignore -c "from napari_mltl2p import lab, restore; restore(lab.indian_pines().striped[:48, :48])"
	touch $@

$(BIN)/pip:
	@PYTHON=$(PYTHON) sh scripts/system-packages.sh python
	$(PYTHON) -m venv $(VENV)
