PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench chaos fuzz lock docs

demo: .venv/speech $(if $(findstring --rf,$(ARGS)),.venv/sdr)
	@$(BIN)/python -m compileall -q noroshi
	$(BIN)/noroshi demo $(ARGS)

test: .venv/dev
	@$(BIN)/python -m compileall -q noroshi
	$(BIN)/pytest -n 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench chaos fuzz: .venv/dev
	@$(BIN)/python -m compileall -q noroshi
	$(BIN)/python -m $(if $(filter bench,$@),benchmarks,tests.$@) $(ARGS)

docs: .venv/dev
	$(BIN)/python -m noroshi.config.reference > docs/settings.md

# Pins and hashes, with no download address.
lock:
	$(BIN)/uv pip compile -q pyproject.toml --universal --generate-hashes --no-header \
		--python-version 3.11 --group dev --all-extras -o requirements-dev.txt
	$(BIN)/uv pip compile -q pyproject.toml --universal --generate-hashes --no-header \
		--python-version 3.11 -c requirements-dev.txt --no-annotate -o requirements.txt
	for extra in postgres sdr speech; do \
		$(BIN)/uv pip compile -q pyproject.toml --universal --generate-hashes --no-header \
		--python-version 3.11 -c requirements-dev.txt --no-annotate --extra $$extra \
		-o requirements-$$extra.txt || exit; done

.venv/runtime: pyproject.toml requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Noroshi needs Python 3.11 or later: make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install -q --require-hashes -r requirements.txt
	$(BIN)/pip install -q --no-deps -e .
	touch $@

.venv/dev .venv/sdr .venv/speech: .venv/%: .venv/runtime requirements-%.txt
	$(BIN)/pip install -q --require-hashes -r requirements-$*.txt
	touch $@
