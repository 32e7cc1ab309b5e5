import shutil

from cosinfer.base import programs
from cosinfer.base.resources import PACKAGE


def test_the_key_of_stored_programs_follows_every_file_of_the_package(tmp_path, monkeypatch):
    copy = shutil.copytree(PACKAGE, tmp_path / "cosinfer", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(programs, "PACKAGE", copy)
    key = programs._code.__wrapped__
    keys = [key()]
    assert keys == [programs._code()]
    nested = copy / "new" / "deeper" / "module.py"
    nested.parent.mkdir(parents=True)
    for change in (
        lambda: nested.write_text("x = 1"),
        lambda: nested.write_text("x = 2"),
        lambda: nested.rename(copy / "new" / "module.py"),
        lambda: (copy / "base" / "text.py").write_text(""),
        lambda: (copy / "data" / "columns.toml").write_text(""),
    ):
        change()
        keys.append(key())
    assert len(set(keys)) == len(keys)
