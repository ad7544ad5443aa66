import subprocess
import sys

from codedcast_server.concurrency import child_main


def test_a_child_that_answers_a_dead_parent_ends_in_silence():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", child_main.__name__], **pipes) as child:
        child.stdout.close()
        child.stdin.write(child_main.packed(("builtins", "repr", ())))
        child.stdin.flush()
        assert child.stderr.read() == b""
        assert child.wait() != 0
