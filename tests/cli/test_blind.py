"""The blind carrier tracker on recordings of real radios."""
from support import Case, shared


class BlindTracker(Case):
    def test_it_finds_the_same_frames_and_skips_802_11n(self):
        for name in "cable-36", "cable-mixed-ht":
            pilots, blind = (self.rx_file("--profile", "wifi", shared(f"wifi/{name}.sc16"), "--cfo-tracker", tracker)
                             for tracker in ("pilots", "blind"))
            self.assertGreater(len(blind.good), 10)
            self.assertEqual(blind.payload, pilots.payload)
            self.assertEqual(blind.summary["frames_skipped"], pilots.summary["frames_skipped"])
