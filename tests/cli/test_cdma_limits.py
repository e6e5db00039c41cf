"""Past a CDMA receiver's limits, `rx` names the limit. Within them, a weak user is only weak."""
import re

import numpy as np

from support import clocked
from test_cdma_radios import DS, MC, MT, RATES_HZ, STTD, Radios


class Limits(Radios):
    def channel(self, waveform, doppler_hz=0, clock_ppm=0, cfo_hz=0, snr=25, packets=4, antennas=1):
        rate_hz, sent, rows = RATES_HZ[waveform[1]], self.send(waveform, packets=packets), []
        for _ in range(antennas):
            y = sum(np.roll(x, delay) * self.fading(len(x), doppler_hz / rate_hz) for x in sent for delay in (0, 1))
            y = clocked(y * np.sqrt(np.sum(abs(sent) ** 2) / np.sum(abs(y) ** 2)), clock_ppm)
            rows.append(y * np.exp(2j * np.pi * cfo_hz / rate_hz * np.arange(len(y))) + self.noise(len(y), db=-snr))
        return np.array(rows)

    def finding(self, cause, y, *options):
        events = self.rx(y, *options)
        self.assertEqual(events.causes, [cause], events.stderr)
        return events.summary["diagnosis"][0]["message"]

    def number(self, unit, message):
        return float(re.search(r"([-+]\d+) " + unit, message)[1])

    def test_fast_fading(self):
        for waveform, doppler_hz, packets in ((MC, 4000, 8), (MT, 1600, 8), (DS, 800, 3), (STTD, 400, 2),
                                              ((*DS, "--scheme", "dsts"), 3200, 2)):
            with self.subTest(waveform):
                self.finding("fast-fading", self.channel(waveform, doppler_hz, packets=packets), *waveform)

    def test_sample_clocks_far_apart(self):
        for waveform, ppm, antennas, options in ((MC, 1500, 1, ()), (MT, -800, 2, ()),
                                                 (MC, -500, 1, ("--detector", "blind"))):
            with self.subTest(waveform=waveform, ppm=ppm):
                y = self.channel(waveform, clock_ppm=ppm, packets=2, antennas=antennas)
                message = self.finding("sample-clock", y, *waveform, *options)
                self.assertAlmostEqual(self.number("ppm", message), ppm, delta=30)
                self.assertEqual("--detector iterative-gsc" in message, bool(options))

    def test_a_carrier_out_of_range_and_the_option_that_finds_it(self):
        for waveform, cfo_hz, snr in ((MT, 80e3, -5), (DS, -70e3, -16), (MC, 1e6, -5)):
            with self.subTest(waveform):
                y = self.channel(waveform, cfo_hz=cfo_hz, snr=snr, packets=2)
                message = self.finding("offset", y, *waveform)
                self.assertAlmostEqual(self.number("Hz", message), cfo_hz, delta=1000)
                option = re.search(r"--cfo-range \d+", message)[0].split()
                self.assertEqual(len(self.rx(y, *waveform, *option).good), 2)

    def test_a_weak_user_is_only_weak(self):
        for waveform, snr in ((MC, -17), (MT, -17), (DS, -24)):
            with self.subTest(waveform):
                y = self.channel(waveform, doppler_hz=20, cfo_hz=30e3, snr=snr, packets=2)
                self.finding("low-sinr", y, *waveform)

    def test_an_overloaded_code_is_only_that(self):
        y = 0
        for user in range(28):
            x = self.tx(*MT, "--user", user, "--packet-size", 30, packets=2)
            y = y + self.spread(np.roll(np.pad(x, 3000), self.random.integers(2000)), 1)
        self.finding("low-sinr", y / 8, *MT, "--users", 28)

    def test_the_refusal_of_a_combiner_spares_mc_cdmas_tracker(self):
        read = ("rx", self.write("in.cf32", bytes(800)), "--combiner", "mrc")
        self.refuses("takes no combiner: ", *read, *MC)
        self.refuses("takes no combiner or offset tracker", *read, *DS)
