"""calibrate --transmit, against chains from NumPy, the virtual air and the virtual USRP."""
import configparser

import numpy as np

import test_uhd
from support import ROOT, Case, clocked, shifted

TRUTH = np.array([[0, 1.5, -2, 0.5], [0, 170, -60, 95], [0, 0.3, -1.7, 4.25]])  # dB, degrees, samples
SIMULATED = np.array([[0, 0, 0, 0], [0, 170, -60, 95], [0, 0.3, 1.7, 0.85]])
SENDER = """[node lab]
tx_antennas = 4
rx_antennas = {inputs}
delay_samples = 117
tx_phases_deg = 0, 170, -60, 95
tx_delays_samples = 0, 0.3, 1.7, 0.85
"""
COMBINER = SENDER.format(inputs=1) + "[link lab -> lab]\nloss_db = {loss}\ncables = 0>0, 1>0, 2>0, 3>0\n"
TRANSMIT = ["calibrate", "--transmit", "--tx-channels", 4]


class Chains(Case):
    def assert_chains(self, got, truth, within=(0.1, 0.5, 0.01)):
        measured = np.array([[c[key] for c in got.named("channel")]
                             for key in ("gain_db", "phase_deg", "delay_samples")])
        self.assertEqual(measured.shape, truth.shape)
        errors = measured - truth
        errors[1] = (errors[1] + 180) % 360 - 180
        np.testing.assert_array_less(abs(errors).max(axis=1), within)

    def saved(self, name):
        parser = configparser.ConfigParser()
        parser.read_string(self.read(name).decode())
        return parser["transmit calibration"]


class Recordings(Chains):
    def sounding(self, count=4, *options):
        self.beamloop("calibrate", "--transmit", "--send", "--tx-channels", count, "out.sigmf-meta", *options)
        return self.samples("out")

    def hear(self, x, truth, *options, snr=20, subcarriers=2.3, ppm=20, status=0):
        """The sum of the outputs, late, off in carrier and clock, and with DC."""
        x = np.pad(x, ((0, 0), (self.random.integers(100, 9000), 5000)))
        gains_db, phases_deg, delays = truth[:, :, None]
        chains = 10 ** (gains_db / 20) * np.exp(2j * np.pi * (phases_deg / 360 - delays * np.fft.fftfreq(x.shape[1])))
        y = shifted(clocked(np.fft.ifft((np.fft.fft(x) * chains).sum(axis=0)), ppm), subcarriers)
        self.write("in.cf32", (y + self.noise(len(y), db=-snr) + 0.05).astype(np.complex64).tobytes())
        return self.events("calibrate", "--transmit", "in.cf32", "--tx-channels", len(x), *options, status=status)

    def test_any_start_carrier_and_number_of_outputs(self):
        for count in (2, 3, 8, 16):
            truth = self.random.uniform(-1, 1, (3, count)) * [[3], [180], [15]]
            truth[:, 0] = 0
            got = self.hear(self.sounding(count), truth, subcarriers=self.random.uniform(-24, 24))
            self.assert_chains(got, truth, (0.15, 1, 0.015))

    def test_from_a_bearing_and_the_conjugate_then_beams_there(self):
        steering_deg = 180 * np.arange(4) * np.sin(np.radians(25))
        seen = TRUTH + np.outer([0, 1, 0], steering_deg)
        got = self.hear(self.sounding(), seen, "--array", "ula:4:0.5", "--angle", 25)
        self.assert_chains(got, TRUTH)
        weights = np.exp(-1j * np.radians(steering_deg + [c["phase_deg"] for c in got.named("channel")]))
        self.assertGreater(abs(weights @ np.exp(1j * np.radians(seen[1]))), 3.99)

    def test_a_saved_file_evens_the_outputs_until_it_is_stale(self):
        self.hear(self.sounding(), TRUTH, "--save", "cal", "--freq", "915M", "--tx-gain", 12)
        self.assertEqual(self.saved("cal")["radio_gains_db"], "12.000, 12.000, 12.000, 12.000")
        self.assert_chains(self.hear(self.sounding(4, "--calibration", "cal"), TRUTH), 0 * TRUTH, (0.15, 1, 0.015))
        send = [*TRANSMIT, "--send", "x.cf32", "--calibration"]
        self.refuses("stale.*915000000 Hz", *send, "cal", "--freq", "2G")
        self.refuses("stale.*samples a second", *send, "cal", "--rate", "5M")
        self.refuses("stale.*4 channels", *send, "cal", "--tx-channels", 2)
        self.refuses("cut", *send, self.write("cut", self.read("cal")[:-14]))
        self.refuses("also an input", *send, "cal", "--events", "cal")
        self.assertFalse((self.folder / "x.cf32").exists())

    def test_each_example_loads_only_as_its_own_kind(self):
        receive, transmit = ROOT / "calibration/receive-4.ini", ROOT / "calibration/transmit-4.ini"
        self.sounding(4, "--calibration", transmit)
        doa = ["doa", "out.sigmf-meta", "--array", "ula:4:0.5", "--calibration"]
        self.beamloop(*doa, receive, status=(0, 1))
        self.refuses("calibrates the transmit chains", *doa, transmit)
        self.refuses("calibrates the receive chains", *TRANSMIT, "--send", "x.cf32", "--calibration", receive)

    def test_an_unfit_sounding_saves_nothing(self):
        x = self.sounding()
        self.write("cal", "kept")
        for cause, sent in (("no sounding", 0 * x), ("no sounding", np.nan * x), ("no sounding of 3", x[:3]),
                            ("no sounding", 0 * x + 0.05 * np.exp(0.7j * np.arange(x.shape[1]))),
                            ("output 2 is hardly", x * [[1], [1], [0], [1]]),
                            ("output 3 is 24.[23] samples", np.vstack([x[:3], np.roll(x[3], 20)])),
                            ("echoes", x + 0.7 * np.roll(x, 9, axis=1))):
            self.assertRegex(self.hear(sent, TRUTH[:, :len(sent)], "--save", "cal", status=1).stderr, cause)
        self.assertEqual(self.read("cal"), b"kept")

    def test_bad_options(self):
        path = self.write("in.cf32", bytes(8000))
        self.refuses("go with --transmit", "calibrate", path, "--send")
        self.refuses("give --tx-channels", "calibrate", "--transmit", path)
        self.refuses("--send or --measure", *TRANSMIT, path, "--send", "--measure")
        self.refuses("--tx-channels is 4", *TRANSMIT, path, "--array", "ula:3:0.5", "--angle", 0)
        self.refuses("listener's --angle", *TRANSMIT, path, "--array", "ula:4:0.5")
        self.refuses("no --save", *TRANSMIT, path, "--send", "--save", "cal")
        self.refuses("2 gains for 4", *TRANSMIT, path, "--tx-gain", "1,2")
        self.refuses("also an input", *TRANSMIT, path, "--save", path)
        self.assertEqual(self.read(path), bytes(8000))


class Air(Chains):
    def test_a_radio_that_hears_itself(self):
        self.start("air", self.write("s.ini", COMBINER.format(loss=40)), "--name", "lab")
        self.assert_chains(self.events(*TRANSMIT, "--radio", "air:lab", "--tx-gain", 50), SIMULATED)

    def test_a_separate_listener_at_a_bearing(self):
        scenario = SENDER.format(inputs=0) + ("[node far]\ntx_antennas = 0\nppm = 15\n"
                                              "[link lab -> far]\nsnr_db = 25\ndeparture_deg = -20\n")
        self.start("air", self.write("s.ini", scenario), "--name", "lab")
        sender = self.start(*TRANSMIT, "--send", "--radio", "air:lab/lab", "--duration", 0.01)
        got = self.events(*TRANSMIT, "--measure", "--radio", "air:lab/far", "--array", "ula:4:0.5", "--angle", -20)
        self.assert_chains(got, SIMULATED)
        self.assertEqual(sender.wait(60), 0)


class Devices(test_uhd.Uhd, Chains):
    def command(self, loss=40, gain=50, freq="2.45G"):
        self.write("s.ini", COMBINER.format(loss=loss))
        return [*TRANSMIT, *test_uhd.usrp("scenario=s.ini", freq), "--tx-gain", gain]

    def test_a_file_holds_until_a_retune_or_another_gain(self):
        got = self.events(*self.command(), "--save", "cal")
        self.assertEqual(got.all[0]["tx_gains_db"], [0] * 4)
        np.testing.assert_allclose([c["delay_samples"] for c in got.named("channel")], SIMULATED[2], atol=0.01)
        self.assertEqual(set(self.saved("cal")), {"version", "time", "freq", "rate", "device", "radio_gains_db",
                                                  "gains_db", "phases_deg", "delays_samples", "channels"})
        self.assert_chains(self.events(*self.command(), "--calibration", "cal"), 0 * SIMULATED)
        self.refuses("stale.*2450000000 Hz", *self.command(freq="2.46G"), "--calibration", "cal")
        self.refuses("stale.*gain of 50 dB", *self.command(gain=40), "--calibration", "cal")
        self.beamloop(*self.command(), "--send", "--duration", 0.001, "--calibration", "cal")

    def test_the_gain_stays_low_on_a_bare_cable(self):
        got = self.events(*self.command(loss=0, gain=70), "--save", "cal", status=1)
        self.assertRegex(got.stderr, "attenuator is missing.*stayed at 0\n")
        self.assertFalse((self.folder / "cal").exists())

    def test_a_clipped_input_is_named(self):
        got = self.events(*self.command(gain=60), "--gain", 70, status=1)
        self.assertRegex(got.stderr, "clips at a transmit gain of [1-4]0 dB")
