# Each target makes its own virtual environment, and needs only Python 3.11 or later.
PYTHON ?= python3

.PHONY: demo test test-lowest lint docs

demo: .venv-demo/installed
	.venv-demo/bin/xglmm demo demo.zarr --overwrite

test: .venv/installed
	.venv/bin/pytest --numprocesses 2

test-lowest: .venv-lowest/installed
	.venv-lowest/bin/pytest --numprocesses 2

lint: .venv/installed
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy

docs: .venv/installed
	.venv/bin/mkdocs build --strict

.venv-demo/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable .
	touch $@

.venv/installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable '.[dev]'
	touch $@

# Each "name>=version" of pyproject.toml becomes the constraint "name==version".
.venv-lowest/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	grep -oE '"[a-z0-9-]+(\[[a-z0-9]+\])?>=[0-9.]+"' pyproject.toml \
		| sed -E 's/"|\[.*\]//g; s/>=/==/' > $(@D)/lowest.txt
	$(@D)/bin/pip install --quiet --constraint $(@D)/lowest.txt --editable '.[test]'
	touch $@
