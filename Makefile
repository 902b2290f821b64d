# Each target makes the environment it needs, so Python 3.11 or later is the only prerequisite.
PYTHON ?= python3
# Modules are compiled when first imported, not when installed, so their bytecode must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test warm-up lint benchmark requirements clean

demo: .venv-demo/installed
	.venv-demo/bin/railmon demo

test: .venv/installed
	$(MAKE) --no-print-directory -j2 lint warm-up
	.venv/bin/pytest -n auto --dist worksteal

warm-up: .venv/installed
	.venv/bin/python -m tests.support.warm_up

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

benchmark: .venv/installed
	.venv/bin/python -m benchmarks

# Pins that still fit are kept; `make requirements UPGRADE=1` moves them all to the newest.
requirements: PIN = .venv/bin/uv pip compile --quiet --universal --python-version 3.11 \
	--generate-hashes --only-binary :all: --no-annotate \
	--custom-compile-command 'make requirements' $(if $(UPGRADE),--upgrade)
requirements: .venv/installed
	$(PIN) pyproject.toml --output-file deploy/requirements.txt
	.venv/bin/python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")' \
		| $(PIN) - --output-file deploy/requirements-build.txt

clean:
	rm -rf .venv .venv-demo

# uv takes a quarter of pip's time. It reads none of pip's settings, so pip stands by.
.venv/installed .venv-demo/installed: UV = \
	UV_DEFAULT_INDEX="$${PIP_INDEX_URL:-$$($(@D)/bin/pip config get global.index-url 2>/dev/null)}" \
	$(@D)/bin/uv
.venv/installed: EXTRA = dev
.venv-demo/installed: EXTRA = all
.venv/installed .venv-demo/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "railmon needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check uv
	$(UV) pip install --quiet --python $(@D) --editable '.[$(EXTRA)]' \
		|| $(@D)/bin/pip install --quiet --disable-pip-version-check --editable '.[$(EXTRA)]'
	touch $@
