PYTHON ?= python3
VENV := .venv
# Test processes. The tests over DDS mostly wait, so there are two for each core, and at most eight. 0 runs them in turn.
JOBS ?= $(shell cores=$$(nproc); echo $$((cores < 4 ? 2 * cores : 8)))
PYTEST = python -m pytest --numprocesses $(JOBS) --dist worksteal
RUN := PATH="$(CURDIR)/$(VENV)/bin:$$PATH"
# The environment is set up again when the ROS installation, the dependencies or the C code change.
READY := $(VENV)/ready-$(or $(ROS_DISTRO),wheels)
SOURCES := setup.py package.xml uw_enhance_ros/methods/names.py $(wildcard uw_enhance_ros/kernels/c/*)

.PHONY: demo live test lint bench sanitize test-oldest test-newest

demo: $(READY)
	$(RUN) python -m uw_enhance_ros.nodes.parts.demo $(if $(INPUT),"$$INPUT")

# The demo's nodes and the panel, until Ctrl-C.
live: $(READY)
	$(RUN) python -m uw_enhance_ros.nodes.parts.demo --live $(if $(PORT),--port "$$PORT") $(if $(INPUT),"$$INPUT")

test: $(READY)
	$(RUN) $(PYTEST) $(ARGS)

lint: $(READY)
	$(RUN) python -m pip install -q ruff==0.17.8 mypy==2.5.0 types-PyYAML
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy

# The benchmarks of benchmarks/README.md. ONLY=speed runs one of them.
BENCHMARKS := $(or $(ONLY),quality fit_auto vehicle dark_water filters trackers orb_slam detection survey speed kernels \
  live stream panel bitrate diagnostics bags video)
bench: $(READY)
	$(RUN) python -m pip install -q $(if $(ROS_DISTRO),pyapriltags pycolmap,-e '.[bench]')
	$(if $(filter detection,$(BENCHMARKS)),$(RUN) python -m pip install -q $(if $(ROS_DISTRO),timm pycocotools,-e '.[detection]'))
# ORB-SLAM3 is under the GPL, and has a wheel only for some machines. Without it, its table is left out.
	-$(RUN) python -m pip install -q --no-deps --only-binary :all: pyorbslam3==0.1.1
	status=0; for name in $(BENCHMARKS); do $(RUN) python benchmarks/$$name.py || status=1; done; exit $$status

# The kernels' tests under AddressSanitizer and UBSan.
SANITIZED := $(CURDIR)/$(VENV)/sanitized
sanitize: $(READY)
	rm -rf "$(SANITIZED)"
	$(RUN) CFLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all" \
	  python setup.py -q build --build-base "$(SANITIZED)" --build-lib "$(SANITIZED)/lib"
	cp -r package.xml config "$(SANITIZED)/lib"
	grep -q __asan_init "$(SANITIZED)"/lib/uw_enhance_ros/kernels/_kernels*.so
	for loops in fastest portable; do \
	  $(RUN) CI=true UW_ENHANCE_KERNELS=$$loops PYTHONPATH="$(SANITIZED)/lib" ASAN_OPTIONS=detect_leaks=0 \
	  LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	  pytest -q --capture=sys test/kernels || exit; done

# The tests that need no ROS, on Humble's versions and on the newest that pip finds for PYTHON_newest.
# PyAV has no wheel as old as Humble's.
PYTHON_oldest ?= python3.10
PYTHON_newest ?= $(PYTHON)
PINS_oldest := numpy==1.21.5 opencv-python-headless==4.5.4.60 Pillow==9.0.1 av==12.0.0 setuptools==59.6.0
test-oldest test-newest: test-%: .venv-%/ready
	PATH="$(CURDIR)/.venv-$*/bin:$$PATH" $(PYTEST) -q --ignore test/test_colcon.py $(ARGS)

.venv-%/ready: $(SOURCES) test/requirements.txt
	$(PYTHON_$*) -m venv --clear $(@D)
	$(@D)/bin/python -m pip install -q -e . -r test/requirements.txt $(PINS_$*)
	touch $(@D)/COLCON_IGNORE $@

$(READY): $(SOURCES) test/requirements.txt
	test -e $@ || $(PYTHON) -m venv --clear $(if $(ROS_DISTRO),--system-site-packages) $(VENV) \
	  || { echo "Python lacks its venv module. On Debian and Ubuntu: sudo apt install python3-venv"; exit 1; }
ifdef ROS_DISTRO
# ROS's own NumPy and OpenCV stay in use: cv_bridge is built against them.
	$(RUN) python -m pip install -q --no-deps -e .
	$(RUN) python -m pip install -q -r test/requirements.txt \
	  "rosbags>=0.11.9,<0.12" "mcap>=1.6,<2" "aiohttp>=3.8" tifffile \
	  "numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')"
else
	$(RUN) python -m pip install -q -e '.[ros]' -r test/requirements.txt
endif
	touch $(VENV)/COLCON_IGNORE $@
