"""UDP and IP over the point-to-point link."""
import re
import socket
import subprocess

from support import Case, Events, skip_outside_ci

BOTH_WAYS = "[scenario]\nversion = 1\n" + "".join(
    f"[node tx{side}]\nrx_antennas = 0\n[node rx{side}]\ntx_antennas = 0\n" for side in "ab"
) + "[link txa -> rxb]\nsnr_db = 20\n[link txb -> rxa]\nsnr_db = 20\n"


class Datagrams(Case):
    def test_each_datagram_comes_out_of_a_pipe_before_the_next_goes_in(self):
        with socket.socket(type=socket.SOCK_DGRAM) as end:
            end.bind(("127.0.0.1", 0))
            end.settimeout(30)
            tx = self.start("tx", "-", "--udp", 0, "--packets", 3, "--events", "sent",
                            stdout=subprocess.PIPE, stderr=subprocess.PIPE)
            rx = self.start("rx", "-", "--udp", f"localhost:{end.getsockname()[1]}", "--require-complete",
                            stdin=tx.stdout)
            port = int(re.search(rb"UDP port (\d+)", tx.stderr.readline())[1])
            for size in (1, 8193, 0, 8192, 700):
                data = self.random.bytes(size)
                end.sendto(data, ("127.0.0.1", port))
                if 0 < size <= 8192:
                    self.assertEqual(end.recv(9000), data)
        self.assertEqual((tx.wait(30), rx.wait(30)), (0, 0))
        self.assertEqual(Events(self.read("sent").decode()).summary["datagrams_dropped"], 2)

    def test_ping_between_two_network_namespaces(self):
        apart = ["unshare", "--net"]
        if subprocess.run([*apart, "ip", "tuntap", "add", "mode", "tun"], capture_output=True).returncode:
            skip_outside_ci("no TUN device can be made in a network namespace here")
        self.start("air", self.write("both.ini", BOTH_WAYS), "--name", "lab")
        for number, side in enumerate("ab", 1):
            tx = self.start("tx", "--radio", f"air:lab/tx{side}", "--tun", "link0", "--events", side, prefix=apart)
            self.wait_for(side, lambda path: path.stat().st_size)
            inside = ["nsenter", "--net", "--target", str(tx.pid)]
            self.start("rx", "--radio", f"air:lab/rx{side}", "--tun", "link0", prefix=inside)
            subprocess.run([*inside, "ip", "address", "add", f"10.9.0.{number}/24", "dev", "link0"], check=True)
            subprocess.run([*inside, "ip", "link", "set", "link0", "up"], check=True)
        ping = subprocess.run([*inside, "ping", "-c", "4", "-i", "0.2", "-s", "1400", "-w", "60", "10.9.0.1"],
                              capture_output=True, text=True)
        self.assertEqual(ping.returncode, 0, ping.stdout)

    def test_bad_addresses(self):
        for address in ("70000", "x", ":5", "localhost:"):
            self.refuses("not PORT or HOST:PORT", "tx", "x.cf32", "--udp", address)
        self.refuses("do not go with", "tx", "x.cf32", "--udp", 0, "--in", "-")
        self.refuses("port 0", "rx", self.write("in.cf32", bytes(80)), "--udp", 0)
        with socket.socket(type=socket.SOCK_DGRAM) as taken:
            taken.bind(("127.0.0.1", 0))
            self.refuses("in use", "tx", "x.cf32", "--udp", taken.getsockname()[1])
        self.assertFalse((self.folder / "x.cf32").exists())
