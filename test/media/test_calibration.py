"""Calibration files, as ROS's tools write them and as users save them."""

import pytest

from support.calibrations import CAMERA_MATRIX, OST_YAML
from uw_enhance_ros.media import calibration
from uw_enhance_ros.parameters import ParameterError


def read(tmp_path, data):
    path = tmp_path / "ost.yaml"
    path.write_bytes(data)
    return calibration.read(path)


def test_the_file_of_camera_calibration_gives_the_fields_of_camera_info(tmp_path):
    fields = read(tmp_path, OST_YAML.encode())
    assert (fields["width"], fields["height"], fields["distortion_model"]) == (320, 240, "plumb_bob")
    assert fields["k"] == CAMERA_MATRIX
    assert fields["d"] == [-0.25, 0.1, 0.00001, 0, 0]
    assert (fields["r"][::4], fields["p"][0]) == ([1, 1, 1], 280)


@pytest.mark.parametrize(
    "data",
    [
        OST_YAML.replace("\n", "\r\n").encode("utf-8-sig"),
        OST_YAML.encode("utf-16"),
        OST_YAML.replace("0.000010", "1e-05").encode(),
        OST_YAML.replace("distortion_model: plumb_bob\n", "").encode(),
    ],
    ids=["Notepad", "PowerShell", "exponent without a point", "older format"],
)
def test_other_spellings_give_the_same_calibration(tmp_path, data):
    assert read(tmp_path, data) == read(tmp_path, OST_YAML.encode())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("image_width: 320", "", "image_width must be a whole number"),
        ("300.5, ", "", "camera_matrix must have 'data', a list of 9 numbers"),
        ("300.5", ".nan", "camera_matrix must have"),
        ("projection_matrix", "projection", "projection_matrix must have"),
        (OST_YAML, "", "it has no keys"),
    ],
)
def test_an_error_names_the_file_and_the_key(tmp_path, old, new, words):
    with pytest.raises(ParameterError, match=f"ost.yaml is not a calibration: {words}"):
        read(tmp_path, OST_YAML.replace(old, new).encode())


def test_a_written_calibration_reads_back_and_a_bad_one_replaces_nothing(tmp_path):
    fields, path = read(tmp_path, OST_YAML.encode()), tmp_path / "new" / "bow.yaml"
    calibration.write(path, "bow", fields)
    with pytest.raises(ValueError, match="image_width"):
        calibration.write(path, "bow", fields | {"width": 0})
    assert calibration.read(path) == fields
