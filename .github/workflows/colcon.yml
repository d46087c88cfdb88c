# Runs colcon test on ROS from apt, which includes the launch tests that .ci/run has to skip.
# This workflow has been checked with actionlint, but has not run yet.
name: colcon test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  industrial_ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        distribution: [humble, jazzy, kilted]
    steps:
      - uses: actions/checkout@v4
      - uses: ros-industrial/industrial_ci@master
        env:
          ROS_DISTRO: ${{ matrix.distribution }}
          ROS_REPO: main
          ADDITIONAL_DEBS: ffmpeg libimage-exiftool-perl python3-av python3-pip python3-tifffile
          # NumPy 2 would break the OpenCV and the cv_bridge of these distributions.
          AFTER_INSTALL_TARGET_DEPENDENCIES: >-
            PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install 'rosbags>=0.11.9,<0.12' 'mcap>=1.6,<2' 'numpy<2'
