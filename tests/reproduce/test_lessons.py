"""`jmgtlab lessons` hands out the lessons, and never overwrites a reader's work."""

from support import JMGTLAB, ROOT, run


def test_a_second_copy_keeps_edits_and_restores_what_is_missing(tmp_path):
    first, second, *others = sorted(ROOT.glob("lessons/[1-9]*.ipynb"))
    folder = tmp_path / "my lessons"
    assert f"jupyter lab '{folder}'" in run(*JMGTLAB, "lessons", folder).stdout
    (folder / first.name).write_text("my answers")
    (folder / second.name).unlink()
    assert "Copied 1 of" in run(*JMGTLAB, "lessons", folder).stdout
    assert (folder / first.name).read_text() == "my answers"
    assert all((folder / lesson.name).read_bytes() == lesson.read_bytes() for lesson in (second, *others))


def test_a_file_is_no_folder_for_the_lessons(tmp_path):
    (tmp_path / "notes").write_text("mine")
    done = run(*JMGTLAB, "lessons", tmp_path / "notes")
    assert done.returncode == 1 and "Choose a folder" in done.stderr
    assert (tmp_path / "notes").read_text() == "mine"
