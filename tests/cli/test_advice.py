"""Every option that a finding names is taken out of its message, and must then decode the input."""
import json
import re
import struct

import numpy as np

from support import Case, resampled, shifted, to_sc16

WIFI, MC, MT = (("--profile", name) for name in ("wifi", "mc-cdma", "mt-cdma"))
OPTION = r"--[a-z-]+(?: (?!and |without |--)[\w=.+-]*\w)?"


def followed(arguments, message):
    added, _, dropped = message.partition(" without ")
    arguments = list(map(str, arguments))
    for flag in re.findall(r"--[a-z-]+", dropped):
        while flag in arguments:
            at = arguments.index(flag)
            del arguments[at:at + (1 if flag in ("--conjugate", "--decorrelating") else 2)]
    return arguments + " ".join(re.findall(OPTION, added)).split()


class Advice(Case):
    def signal(self, *options, snr=30, packets=3, **air):
        x = self.tx(*options, "--packet-size", 100, "--gap", 500, packets=packets)
        return self.air(np.r_[np.zeros(2000), x, np.zeros(500 - len(x) % 4)], snr=snr, **air) / 2

    def raw(self, y):
        return self.write("x.cf32", np.atleast_2d(y).T.astype(np.complex64).tobytes())

    def sigmf(self, data, rate_hz, datatype="cf32_le", freq_hz=2412e6):
        self.write("x.sigmf-data", data if isinstance(data, bytes) else data.astype(np.complex64).tobytes())
        return self.write("x.sigmf-meta", json.dumps({
            "global": {"core:datatype": datatype, "core:sample_rate": rate_hz, "core:version": "1.0.0"},
            "captures": [{"core:sample_start": 0, "core:frequency": freq_hz}], "annotations": []}))

    def finding(self, cause, *arguments):
        got = self.rx_file(*arguments, status=1)
        self.assertEqual(got.causes[:1], [cause], got.stderr)
        return " ".join(finding["message"] for finding in got.summary["diagnosis"])

    def follow(self, cause, option, *arguments):
        with self.subTest(arguments=arguments):
            message = self.finding(cause, *arguments)
            self.assertIn(option, message)
            again = self.rx_file(*followed(arguments, message), status=0)
            self.assertEqual(again.causes, [], message)

    def names_no_option(self, cause, *arguments):
        message = self.finding(cause, *arguments)
        self.assertNotIn("--", message)
        return message


class Inputs(Advice):
    def test_a_stated_rate_is_left_alone(self):
        y = self.signal(*WIFI)[0]
        self.follow("rate", "with --signal-rate 10000000", self.sigmf(y, 10e6), *WIFI)
        self.follow("profile", "--profile wifi --signal-rate 10000000", "x.sigmf-meta")
        fast = resampled(y, np.arange(len(y) * 5 // 4) * 0.8)
        self.follow("profile", "with --profile wifi.", self.sigmf(fast, 25e6))
        self.follow("profile", "--signal-rate 10000000", self.raw(y), "--rate", "10M")
        y = self.signal()[0]
        self.follow("rate", "with --signal-rate 4000000", self.sigmf(resampled(y, np.arange(2 * len(y)) / 2), 8e6))

    def test_a_stated_layout_is_left_alone(self):
        self.assertIn("sc16", self.names_no_option("format", self.sigmf(to_sc16(self.signal()), 10e6)))
        np.save(self.folder / "x.npy", self.signal(antennas=2).T.ravel())
        self.names_no_option("channels", "x.npy")

    def test_a_file_for_each_antenna(self):
        for name, row in zip("ab", self.signal(antennas=2)):
            self.write(name, to_sc16(row))
        self.follow("format", "with --format sc16.", "a,b")

    def test_a_shift_and_a_mirror(self):
        y = shifted(self.signal()[0], 256 * 0.3)
        self.follow("offset", "--shift 3000000", self.raw(y), "--shift", "-3M")
        self.follow("iq-swapped", "without --conjugate", "x.cf32", "--shift", "3M", "--conjugate")
        self.follow("iq-swapped", "with --conjugate.", self.raw(y.conj()), "--shift", "3M")
        self.follow("iq-swapped", "--conjugate --shift 3000000", "x.cf32", "--shift", "-3M")

    def test_frames_that_outlast_the_excerpt(self):
        ds = ("--profile", "mc-ds-cdma")
        y = self.air(self.tx(*ds, "--packet-size", 400, packets=1))
        self.follow("iq-swapped", "headers decode with --conjugate", self.raw(y.conj()), *ds)

    def test_floats_on_dc_are_not_integers(self):
        for profile, dc in (WIFI, 1000 + 1000j), ((), 2e4):
            got = self.rx(self.signal(*profile, snr=60) + dc, *profile)
            self.assertIn(got.causes, ([], ["dc"]), got.stderr)

    def test_invalid_values_alone_prove_no_format(self):
        self.names_no_option("format", self.write("x", to_sc16(self.noise(1, 20000, db=-30))))


class Receivers(Advice):
    def test_options_that_the_right_profile_refuses(self):
        self.raw(self.signal())
        self.follow("profile", "without --detector --users", "x.cf32", *MC, "--users", 4, "--detector", "mmse")
        self.follow("profile", "without your --set", "x.cf32", *MC, "--set", "code=walsh")
        self.follow("profile", "--combiner max-sinr", self.raw(self.signal(*MC)), "--combiner", "mrc")

    def test_pilots(self):
        self.follow("profile", "--profile ofdm-fast", self.raw(self.signal("--profile", "ofdm-fast")))
        grid = ("--set", "fft=512")
        self.follow("profile", "--set pilots=dense", self.raw(self.signal("--profile", "ofdm-fast", *grid)), *grid)

    def test_another_user(self):
        self.follow("skipped", "--user 7", self.raw(self.signal("--user", 7)), "--user", 2)
        self.follow("no-signal", "--user 1", self.raw(self.signal(*MC, "--user", 1, snr=0, packets=1)), *MC)

    def test_combiner(self):
        options = ("--channels", 4, "--combiner", "mrc")
        self.follow("combiner", "--combiner max-sinr", self.raw(self.signal(antennas=4, interferers=1)), *options)
        self.names_no_option("combiner", self.raw(self.air(np.zeros(30000), 4, interferers=1)), *options)

    def test_detector(self):
        y = self.signal(*MC, tau=1, packets=2)
        for user in 1, 2, 3:
            y += 6 * self.signal(*MC, "--user", user, tau=1, packets=2, snr=60)
        self.follow("detector", "--detector iterative-gsc", self.raw(y / 20), *MC, "--detector", "matched")

    def test_headers_alone_earn_no_option(self):
        y = self.signal("--mcs", "256qam-3/4", snr=12)
        self.names_no_option("low-sinr", self.raw(y))
        self.names_no_option("iq-swapped", self.raw(y.conj()))
        self.names_no_option("offset", self.raw(shifted(y[0], 9.3)))
        self.names_no_option("no-signal", self.raw(self.noise(1, 30000)), *MT)

    def test_a_bad_checksum_is_no_weak_signal(self):
        """Each frame's second half is that of another payload."""
        for profile, snr in (WIFI, 83), ((), 25):
            a, b = (self.tx(*profile, "--packet-size", 1000, data=self.random.bytes(1000)) for _ in range(2))
            cut = 400 + 80 * 80 if profile else len(a) // 2
            message = self.names_no_option("checksum", self.raw(self.air(np.r_[a[:cut], b[cut:]], snr=snr)), *profile)
            self.assertNotRegex(message, "more (signal|power)|lower")


class Commands(Advice):
    def link_finding(self, *sender):
        self.write("s.ini", f"[node s]\ncommand = {' '.join(sender)}\n[node r]\ncommand = link --out got\n"
                            "[link s -> r]\nsnr_db = 30\n")
        return self.beamloop("run", "s.ini", "--duration", 0.02, status=(0, 1)).stderr

    def test_a_link_is_told_only_of_its_own_options(self):
        for sender, expected in ((("--conjugate",), "I and Q are swapped"), (MC, "the frames are mc-cdma")):
            said = self.link_finding("tx", "--packets", "20", "--packet-size", "100", *sender)
            self.assertIn(expected, said)
            self.assertNotRegex(said, "--conjugate|--profile")
        self.assertIn("with --profile ofdm-fast", self.link_finding("tx --packets 20 --profile ofdm-fast"))


class Meters(Advice):
    def clipped_share(self, *arguments):
        return self.rx_file(*arguments).summary["antennas"][0]["clipped_share"]

    def test_clean_cdma_is_not_clipped(self):
        ds = ("--profile", "mc-ds-cdma")
        for profile in ds, MC, (*ds, "--set", "substreams=1", "--set", "subcarriers_per_bit=1"):
            x = self.tx(*profile, "--packet-size", 10, packets=1)
            for name in self.raw(10 * x), self.write("x.sc16", to_sc16(x)):
                self.assertLess(self.clipped_share(name, *profile), 1e-4, (profile, name))

    def test_clipping_shows_at_any_level_and_resolution(self):
        values = self.signal(*MC, snr=10, packets=1)[0].view(float)
        limit = np.quantile(abs(values), 0.9)
        for steps in 127, 2047, 1e7:
            y = np.round(np.clip(values / limit, -1, 1) * steps) / steps / 100
            self.assertAlmostEqual(self.clipped_share(self.raw(y.view(complex)), *MC), 0.1, delta=0.01)

    def test_pcaps_channel_allows_for_the_shift(self):
        y = self.signal(*WIFI)[0]
        wide = shifted(resampled(y, np.arange(2 * len(y)) / 2), 256 * 5 / 40)
        self.rx_file(self.sigmf(wide, 40e6), *WIFI, "--shift", "5M", "--pcap", "p", status=0)
        self.assertEqual(struct.unpack_from("<H", self.read("p"), 24 + 16 + 18), (2417,))
