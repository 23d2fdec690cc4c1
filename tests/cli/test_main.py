import os

from gridflock.site import example_path


def test_an_unknown_command_suggests_the_nearest(cli):
    done = cli("chek")
    assert done.returncode == 2
    assert "did you mean 'check'" in done.stderr


def test_a_closed_pipe_is_silent(cli):
    reading, writing = os.pipe()
    os.close(reading)
    done = cli("check", example_path(), stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, "")
