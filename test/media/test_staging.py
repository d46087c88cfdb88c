"""Jobs that run in parallel can stage their outputs in the same new folder."""

import tempfile

from uw_enhance_ros.media import staging


def test_an_output_is_written_although_another_job_removes_their_empty_folder(tmp_path, monkeypatch):
    real_mkdtemp = tempfile.mkdtemp

    def remove_parent_once(**arguments):
        monkeypatch.setattr(tempfile, "mkdtemp", real_mkdtemp)
        arguments["dir"].rmdir()
        return real_mkdtemp(**arguments)

    monkeypatch.setattr(tempfile, "mkdtemp", remove_parent_once)
    with staging.staged(tmp_path / "out/a.txt") as path:
        path.write_text("complete")
    assert (tmp_path / "out/a.txt").read_text() == "complete"
