PYTHON ?= python3
VENV := .venv
RUN := PATH="$(CURDIR)/$(VENV)/bin:$$PATH"
# A change of ROS installation, of dependencies or of C code sets the environment up again.
READY := $(VENV)/ready-$(or $(ROS_DISTRO),wheels)
SOURCES := setup.py package.xml uw_enhance_ros/methods/names.py $(wildcard uw_enhance_ros/imaging/c/*)

.PHONY: demo test lint bench

demo: $(READY)
	$(RUN) python -m uw_enhance_ros.nodes.demo $(if $(INPUT),"$$INPUT")

test: $(READY)
	$(RUN) python -m pytest $(ARGS)

lint: $(READY)
	$(RUN) python -m pip install -q ruff==0.17.8 mypy==2.5.0 types-PyYAML
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

# ONLY=speed runs one of them.
bench: $(READY)
	for name in $(or $(ONLY),speed live); do $(RUN) python benchmarks/$$name.py || exit; done

$(READY): $(SOURCES)
	test -e $@ || $(PYTHON) -m venv --clear $(if $(ROS_DISTRO),--system-site-packages) $(VENV) \
	  || { echo "Python lacks its venv module. On Debian and Ubuntu: sudo apt install python3-venv"; exit 1; }
ifdef ROS_DISTRO
# ROS's own NumPy and OpenCV stay in use: cv_bridge is built against them.
	$(RUN) python -m pip install -q --no-deps -e .
	$(RUN) python -m pip install -q -r test/requirements.txt \
	  "numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')"
else
	$(RUN) python -m pip install -q -e '.[ros]' -r test/requirements.txt
endif
	touch $(VENV)/COLCON_IGNORE $@
