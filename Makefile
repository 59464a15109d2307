# `make demo` and `make test` install all that they need; see scripts/setup.sh.
BIN := .venv/bin
export OMP_NUM_THREADS := 1
# Let Open MPI run as root, as in a container, and start two ranks on a single core.
MPIRUN := OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 mpirun --oversubscribe

.PHONY: demo setup test lint bench gallery

demo: setup
	$(MPIRUN) -n 2 $(BIN)/fem-mfg run demos/metro.toml -o results/metro
	$(BIN)/fem-mfg plot results/metro
	@echo "Open results/metro/report.html in a browser, or results/metro/fields.pvd in ParaView."

setup: .venv/ready

.venv/ready: setup.cfg $(wildcard scripts/*.sh)
	@bash scripts/setup.sh

test: setup
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: setup
	$(BIN)/python benchmarks/all.py

gallery: setup
	$(BIN)/python scripts/gallery.py $(DEMOS)
