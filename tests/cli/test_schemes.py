"""Transmit schemes, measured on the samples and decoded through channels that are made here."""
import json

import numpy as np

from support import SCENARIOS, TX_POWER, Case, clocked, filtered, shifted

DS = ("--profile", "mc-ds-cdma")
ARRAYS = {"beamform": "ula:4:0.5", "bstd": "ula:2:0.5:2", "sttd": "ula:1:0.5:2", "ssts": "ula:2:0.5:2",
          "dsts": "ula:1:0.5:2", "dssts": "ula:2:0.5:2"}


def wave(elements, degrees):
    return np.exp(1j * np.pi * np.multiply.outer(np.sin(np.radians(degrees)), np.arange(elements)))


class Downlink(Case):
    def send(self, scheme, *options, array=None, steer=20, packets=1, size=20, profile=DS):
        array = array or ARRAYS[scheme]
        self.elements = int(array.split(":")[1])
        aim = ("--steer", steer) if self.elements > 1 else ()
        self.beamloop("tx", "down.sigmf-meta", *profile, "--scheme", scheme, "--array", array, *aim,
                      "--packets", packets, "--packet-size", size, *options)
        return self.samples("down")

    def hear(self, x, degrees=20, snr=0, taps=None):
        """Each subarray has a channel of its own, which is common to its elements."""
        beams = wave(self.elements, degrees) @ x.reshape(-1, self.elements, x.shape[1])
        taps = self.taps(len(beams), 0.3) if taps is None else taps
        y = sum(filtered(np.r_[beam, np.zeros(9)], [row])[0] for beam, row in zip(beams, taps))
        return shifted(y, 0.1) + self.noise(len(y), db=-snr)


class Schemes(Downlink):
    def test_the_beam_points_where_it_is_steered(self):
        for profile in (DS, ("--profile", "ofdm")):
            x = self.send("beamform", steer=25, profile=profile)
            angles = np.arange(-90, 90, 0.1)
            covariance = x @ x.conj().T / x.shape[1]
            pattern = np.einsum("ai,ij,aj->a", wave(4, angles), covariance, wave(4, angles).conj()).real
            self.assertAlmostEqual(angles[pattern.argmax()], 25, delta=0.11)
            self.assertAlmostEqual(10 * np.log10(np.trace(covariance).real / TX_POWER), 0, delta=0.2)
            self.assertAlmostEqual(10 * np.log10(pattern.max() / np.trace(covariance).real), 6.02, delta=0.02)
            self.assertLess(abs(x).max(), 1)
            self.assertEqual(len(self.rx(self.hear(x, 25, 5), *profile, "--scheme", "beamform").good), 1)

    def test_each_scheme_has_its_gain(self):
        # A gain of 256 in despreading, and the beam's; a differential reference doubles the noise.
        for scheme, gain_db in (("beamform", 6), ("bstd", 3), ("sttd", 0), ("ssts", 3), ("dsts", -3), ("dssts", 0)):
            with self.subTest(scheme):
                x = self.send(scheme, packets=2)
                y = self.hear(x, snr=-12, taps=self.taps(len(x) // self.elements, 0))
                events = self.rx(y, *DS, "--scheme", scheme)
                self.assertEqual(len(events.good), 2)
                self.assertAlmostEqual(events.summary["sinr_db"], 24.1 - 12 + gain_db, delta=1.2)

    def test_any_one_of_four_antennas_will_do(self):
        x = self.send("sttd", array="ula:1:0.5:4")
        for kept in (*np.eye(4), [1, 1j, -1, -1j], [1, 1, 0, 0]):
            events = self.rx(self.hear(x, snr=-8, taps=np.c_[kept]), *DS, "--scheme", "sttd")
            self.assertEqual([frame["tx_branches"] for frame in events.good], [4])

    def test_the_differential_form_on_four_antennas(self):
        x = self.send("dsts", array="ula:1:0.5:4")
        self.assertLess(abs(x).max(), 1)
        for taps in ([0, 0, 2, 0], [1, 1j, -1, 1]):
            frame, = self.rx(self.hear(x, snr=-12, taps=np.c_[taps]), *DS, "--scheme", "dsts").good
            self.assertEqual(frame["tx_branches"], 4)
            self.assertAlmostEqual(frame["sinr_db"], 24.1 - 12 - 3, delta=1.2)

    def test_two_beams_over_the_virtual_air(self):
        events = self.events("run", SCENARIOS / "downlink.ini")
        self.assertEqual([frame["user"] for frame in events.good], [0, 0, 1, 1])
        np.testing.assert_allclose([frame["sinr_db"] for frame in events.good], 24.1 - 5 + 6 - 3, atol=1)

    def test_selection_follows_the_feedback(self):
        # The first subarray fades on the upper two subcarriers, and the second on the lower two.
        taps = np.array([[1, -1j * np.exp(-1j * np.pi / 8)], [1, 1j * np.exp(-1j * np.pi / 8)]]) * [[0.7], [0.6]]
        receive = (*DS, "--scheme", "bstd")
        first = self.rx(self.hear(self.send("bstd"), snr=-10, taps=taps), *receive)
        response = abs(taps @ np.exp(-2j * np.pi * np.outer([0, 1], np.arange(-2, 2)) / 8)) ** 2
        self.assertEqual(first.good[0]["best_subarrays"], list(response.argmax(0)))
        self.assertEqual(first.good[0]["best_subarray"], response.sum(1).argmax())
        self.write("feedback", "".join(json.dumps(event) + "\n" for event in first.all))
        second = self.rx(self.hear(self.send("bstd", "--feedback", "feedback"), snr=-10, taps=taps), *receive)
        self.assertAlmostEqual(second.summary["sinr_db"] - first.summary["sinr_db"],
                               10 * np.log10(response.max(0).sum() / response[0].sum()), delta=0.7)
        self.write("feedback", '{"user": 0, "best_subarrays": [0, 1, 0, 0], "best_subarray": 1}\r')
        x = self.send("bstd", "--feedback", "feedback", "--common-selection")
        self.assertEqual(np.count_nonzero(x[:2, :100000]), 0)

    def test_a_calibration_keeps_the_beam(self):
        gains_db, phases, delays = [0, 2, -1, 1], [0, 100, -140, 30], [0, 0.4, -1.3, 2.5]
        self.write("tx.ini", "[transmit calibration]\nversion = 1\ntime = 2026-01-01T00:00:00Z\nfreq = 0\n"
                             f"rate = 10M\nchannels = 4\ngains_db = {str(gains_db)[1:-1]}\n"
                             f"phases_deg = {str(phases)[1:-1]}\ndelays_samples = {str(delays)[1:-1]}\n")
        for options, low, high in (((), 0, 2), (("--calibration", "tx.ini"), 3.97, 4.001)):
            x = self.send("beamform", *options, profile=("--profile", "ofdm"))
            turns = np.c_[phases] / 360 - np.outer(delays, np.fft.fftfreq(x.shape[1]))
            x = np.fft.ifft(np.fft.fft(x) * 10 ** (np.c_[gains_db] / 20) * np.exp(2j * np.pi * turns))
            self.assertTrue(low < np.sum(abs(wave(4, 20) @ x) ** 2) / np.sum(abs(x) ** 2) < high)

    def test_a_long_frame_on_a_drifting_clock_and_other_profiles(self):
        for scheme in ("ssts", "dsts"):
            y = self.hear(self.send(scheme, size=150), snr=-5)
            self.assertEqual(len(self.rx(np.r_[clocked(y, 6), np.zeros(9)], *DS, "--scheme", scheme).good), 1)
            profile = ("--profile", "mt-cdma")
            y = self.hear(self.send(scheme, profile=profile), snr=3)
            self.assertEqual(len(self.rx(y, *profile, "--scheme", scheme).good), 1)

    def test_a_wrong_scheme_is_named(self):
        paired = self.hear(self.send("sttd", profile=(), packets=3), snr=20)
        self.assertIn("decode with --scheme sttd", self.rx(paired).stderr)
        self.assertIn("decode with --scheme none", self.rx(self.tx(packets=3), "--scheme", "sttd").stderr)

    def test_schemes_that_do_not_fit(self):
        send = ("tx", "x.sigmf-meta", "--packets", 1, *DS, "--scheme")
        self.refuses("needs --array", *send, "sttd")
        self.refuses("2 or 4 lone antennas", *send, "sttd", "--array", "ula:1:0.5:3")
        self.refuses("2 or 4 lone antennas", *send, "sttd", "--array", "ula:4:0.5")
        self.refuses("2 or 4 lone antennas", *send, "dsts", "--array", "ula:1:0.5:3")
        self.refuses("one subarray", *send, "beamform", "--array", "ula:2:0.5:2", "--steer", 0)
        self.refuses("give --steer", *send, "ssts", "--array", "ula:2:0.5:2")
        self.refuses("2 bearings were given for 3", *send, "beamform", "--array", "ula:4:0.5", "--users", 3,
                     "--steer", "1,2")
        self.refuses("channel", *send, "sttd", "--array", "ula:1:0.5:4", "--channels", 2)
        self.refuses("one time code", *send, "dsts", "--array", "ula:1:0.5:2", "--users", 33)
        self.refuses("has no scheme", *send, "bstd", "--profile", "wifi")
        self.refuses("go with a --scheme", *send[:-1], "--array", "ula:4:0.5")
        self.refuses("not an event", *send, "bstd", "--array", "ula:1:0.5:2", "--feedback", self.write("f", "0\n"))
        self.assertFalse((self.folder / "x.sigmf-meta").exists())
        self.refuses("correlator and decorrelator", "rx", self.write("in.cf32", bytes(80)), *DS,
                     "--scheme", "sttd", "--detector", "isr")


class Sharing(Downlink):
    small = (*DS, "--set", "code=walsh", "--set", "chips=4", "--set", "subcarriers_per_bit=2")

    def groups(self, sent):
        """Counted from 1, as in the thesis."""
        return sorted(tuple(e["user"] + 1 for e in sent if e["code"] % 4 == code) for code in range(4))

    def test_the_published_grouping_is_redone_when_users_leave(self):
        degrees = np.degrees([2.61, 0.58, 4.75, 3.33, 5.85, 2.41, 4.11, 0.42])
        for user in range(8):
            self.write(f"to-{user}", bytes(10 if user in (0, 1) else 20))
        sent = self.events("tx", "down.sigmf-meta", *self.small, "--scheme", "beamform", "--array", "ula:2:0.5",
                           "--users", 8, "--steer", ",".join(map(str, degrees)), "--in", "to-{user}",
                           "--packet-size", 10, "--mcs", "bpsk-1/2").named("sent")
        self.assertEqual(self.groups(sent[:8]), [(1, 7), (2, 4), (3, 8), (5, 6)])
        self.assertEqual(sorted(map(len, self.groups(sent[8:]))), [1, 1, 2, 2])
        self.elements = 2
        for user in (2, 6):
            y = self.hear(self.samples("down"), degrees[user], snr=15, taps=[[1]])
            events = self.rx(y, *self.small, "--scheme", "beamform", "--user", user)
            self.assertEqual(events.payload, bytes(20))

    def test_the_decorrelator_parts_users_on_one_time_code(self):
        profile = (*DS, "--set", "code=walsh", "--set", "chips=8")
        for scheme, array in (("beamform", None), ("sttd", None), ("sttd", "ula:1:0.5:4"), ("bstd", None)):
            with self.subTest(scheme=scheme, array=array):
                x = self.send(scheme, "--users", 32, array=array, profile=profile)
                y = self.hear(x, snr=25, taps=[[1, 0.7j]] * (len(x) // self.elements))
                receive = (*profile, "--scheme", scheme, "--user", 13, "--users", 32)
                events = self.rx(y, *receive, "--detector", "decorrelator")
                self.assertGreater(events.good[0]["sinr_db"], 15)
                self.assertLess(max([f["sinr_db"] for f in self.rx(y, *receive).frames] + [0]), 8)
