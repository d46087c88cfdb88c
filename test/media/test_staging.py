import tempfile

from uw_enhance_ros.media import staging


def test_an_output_survives_another_job_removing_their_empty_folder(tmp_path, monkeypatch):
    real = tempfile.mkdtemp

    def just_too_late(**arguments):
        monkeypatch.setattr(tempfile, "mkdtemp", real)
        arguments["dir"].rmdir()
        return real(**arguments)

    monkeypatch.setattr(tempfile, "mkdtemp", just_too_late)
    with staging.staged(tmp_path / "out/a.txt") as path:
        path.write_text("whole")
    assert (tmp_path / "out/a.txt").read_text() == "whole"
