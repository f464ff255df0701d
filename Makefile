PYTHON ?= python3
BIN := .venv/bin
COMMA := ,
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo quick test clients lint docs bench oldest newest
.PRECIOUS: .venv/%.installed

demo: .venv/demo.installed
	$(BIN)/s3guard demo

quick: .venv/test.installed
	$(BIN)/pytest -q -n 2 -m "not slow" $(ARGS)

test: .venv/test.installed
	@$(MAKE) -s .venv/ldap.installed 2>/dev/null || echo "python-ldap did not build, so the tests of directories are skipped"
	$(BIN)/pytest -q -n 3 $(ARGS)

clients: .venv/test.installed
	$(BIN)/pytest -q -n 2 tests/clients/test_matrix.py tests/clients/test_ansible.py $(ARGS)

# Each in a new environment: the lowest version of each dependency that pyproject.toml allows, or the latest of all.
oldest newest: | $(BIN)/python
	$(INSTALL) uv
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv-$@
	sed -n '$(if $(filter oldest,$@),/^dependencies/$(COMMA)/^]/s/^ *"\(.*\)>=\(.*\)".*/\1==\2/p)' pyproject.toml > .venv-$@/pins.txt
	$(BIN)/uv pip install --quiet --python .venv-$@ -c .venv-$@/pins.txt -e '.[test]'
	-$(BIN)/uv pip install --quiet --python .venv-$@ -c .venv-$@/pins.txt -e '.[ldap]'
	PATH="$$PATH:$(CURDIR)/$(BIN)" .venv-$@/bin/pytest -q -n 3 $(ARGS)

lint: .venv/lint.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/test.installed
	$(BIN)/python -m bench.speed $(ARGS)

docs: .venv/test.installed
	$(BIN)/python docs/generate.py

.venv/%.installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[$*]'
	touch $@

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "s3guard needs Python 3.11+: set PYTHON=...")'
	$(PYTHON) -m venv .venv
