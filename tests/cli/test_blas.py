"""What loading the shared library does to a host program that uses OpenBLAS itself."""
import os
import subprocess
import sys

from support import BUILD, Case

HOST = """import ctypes, os, sys, threading
blas = ctypes.CDLL("libopenblas.so.0")
def show():
    print(blas.openblas_get_num_threads(), len(os.listdir("/proc/self/task")))
def load():
    ctypes.CDLL(sys.argv[1])
"""


class Host(Case):
    def host(self, steps, pattern="libbeamloop.so.*"):
        """OpenBLAS's number of threads and the process's, at each show()."""
        library = next(BUILD.glob(pattern), None)
        # A build with sanitizers has no shared library, and Python could not load its module either.
        if not library or not any(BUILD.glob("libbeamloop.so.*")) or len(os.sched_getaffinity(0)) < 2:
            self.skipTest(f"this needs {pattern} and two cores")
        output = subprocess.check_output([sys.executable, "-c", HOST + steps, library], text=True,
                                         env={**self.env, "OPENBLAS_NUM_THREADS": "2", "UHD_MODULE_PATH": ""})
        return [tuple(map(int, line.split())) for line in output.splitlines()]

    def test_loading_ends_the_pool_and_the_host_can_have_it_back(self):
        self.assertEqual(self.host("show(); load(); show(); blas.openblas_set_num_threads(2); show()"),
                         [(2, 2), (1, 1), (2, 2)])

    def test_a_pool_that_another_thread_may_be_using_is_not_ended(self):
        steps = "threading.Thread(target=threading.Event().wait, daemon=True).start(); show(); load(); show()"
        self.assertEqual(self.host(steps), [(2, 3), (1, 3)])

    def test_the_virtual_usrp_leaves_openblas_alone(self):
        self.assertEqual(self.host("load(); show()", "uhd-modules/*.so")[0][0], 2)
