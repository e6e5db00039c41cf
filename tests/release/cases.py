"""The cases of compare.py. Each takes a Bench, which notes every event and file that comes out.

The SNRs are near each mode's threshold, so that a change in the soft bits changes which frames pass.
"""
from functools import partial

import numpy as np

from support import MCS, TX_POWER, clocked, filtered, shifted

CASES = {}
SCENARIOS, PAPERS = "examples/scenarios", "examples/papers"
GSC = "--combiner gsc --array ula:2:0.5:2"


def case(**variants):
    """Registers a function once for each name, with that name's arguments."""
    def register(function):
        for name, arguments in variants.items():
            CASES[name.replace("_", "-")] = partial(lambda a, bench: function(bench, *a), arguments)
        return function
    return register


def wave(elements, degrees):
    return np.exp(1j * np.pi * np.sin(np.radians(degrees)) * np.arange(elements))


def sinking(x, depth_db):
    """Fades steadily, so that one recording has frames on both sides of the threshold."""
    return x * 10 ** (np.linspace(0, -depth_db, x.shape[-1]) / 20)


def with_both_outcomes(*runs):
    frames = [frame for events in runs for frame in events.frames]
    assert {frame["ok"] for frame in frames} == {True, False}, "the case needs good frames and bad ones"


# OFDM and 802.11a/g

OFDM_SNR_DB = dict(zip(MCS, (1, 3, 6, 8, 12, 16, 18, 23)))
WIFI_SNR_DB = {6: 1, 9: 3, 12: 3, 18: 6, 24: 9, 36: 12, 48: 16, 54: 18}


@case(ofdm_mcs=("ofdm", OFDM_SNR_DB), ofdm_fast_mcs=("ofdm-fast", OFDM_SNR_DB), wifi_mcs=("wifi", WIFI_SNR_DB))
def each_mcs(b, profile, snrs_db):
    sending = f"--profile {profile} --packets 5 --packet-size 300 --gap 300"
    x = np.concatenate([sinking(b.send(f"{sending} --mcs {mcs}")[0], 7) * 10 ** ((snr_db + 2 - 20) / 20)
                        for mcs, snr_db in snrs_db.items()])
    b.hear(b.air(x, 2, tau=0.5, snr=20, interferers=1, sir=20, cfo=0.3))
    events = b.receive(f"--profile {profile} --pcap frames.pcap")
    with_both_outcomes(events)
    if profile != "ofdm-fast":
        assert events.summary["retries"], "the case needs a retry"
        b.receive(f"--profile {profile} --cfo-tracker blind")


@case(ofdm_combiners=("--profile ofdm",), ofdm_fast_combiners=("--profile ofdm-fast",),
      ofdm_fast_differential=("--profile ofdm-fast --set differential=yes",), wifi_combiners=("--profile wifi",))
def each_combiner(b, profile):
    x = shifted(sinking(b.send(f"{profile} --packets 6 --packet-size 200 --gap 400")[0], 18), -0.6)

    def arriving(source, degrees):
        return np.concatenate([np.outer(wave(2, degrees), row) for row in b.spread(source, 2, 0.5)])

    y = arriving(x, 15) + arriving(b.noise(len(x), db=-6), -40)
    b.hear(y + b.noise(*y.shape, db=-12) + 0.002)
    with_both_outcomes(*(b.receive(f"{profile} {options}") for options in (
        "--combiner max-sinr --threads 3", "--combiner mrc", "--combiner select", GSC, f"{GSC} --adaptation lms",
        f"{GSC} --adaptation rls --diversity switch", "--combiner gsc --array ula:4:0.5 --constraints 2")))


@case(ofdm_late_interferer=())
def late_interferer(b):
    """It starts after a frame's training, so only the refit on decisions can null it."""
    x = clocked(b.send("--packets 6 --packet-size 1000 --gap 500")[0], 30)
    on = np.arange(len(x)) % (len(x) // 6) > len(x) // 9
    b.hear(b.air(x, 4, tau=1, snr=12, cfo=2.2) + b.spread(b.noise(len(x), db=6) * on, 4))
    assert b.receive("").summary["retries"], "the case needs a retry"


@case(ofdm_options=())
def options(b):
    b.write("note", b.random.bytes(900))
    profile = "--profile examples/profiles/wide-prefix.ini --rate 12.5M --signal-rate 10M"
    x = b.send(f"{profile} --in note --packet-size 250 --repeat 2 --user 7 --edge 24 --gap 200")[0]
    b.hear(b.air(sinking(x, 14)[:-900], 2, tau=3, snr=12, cfo=0.2))
    for choice in ("--user 7 --annotate marked.sigmf-meta", "--user 3", "--conjugate"):
        b.receive(f"{profile} {choice}")


# CDMA

def uplink(b, profile, n_users, late_samples, cfo_subcarriers, snr_db, depth_db, packets):
    y = 0
    for user in range(n_users):
        x = b.send(f"{profile} --user {user} --packets {packets} --packet-size 20 --gap 333")[0]
        x = x if user else np.resize(clocked(x, 10), len(x))
        lead = b.random.integers(late_samples)
        x = np.r_[np.zeros(500 + lead), x * 2 if user else sinking(x, depth_db), np.zeros(late_samples + 20 - lead)]
        y = y + b.spread(shifted(x, b.random.uniform(-1, 1) * cfo_subcarriers), 2, 0.5)
    b.hear(y + b.spread(b.noise(y.shape[1], db=-3), 2, 0) + b.noise(*y.shape, db=-snr_db))


@case(mc_cdma_gsc=("iterative-gsc", "partial-gsc --users 4", "recursive-gsc"),
      mc_cdma_linear=("mmse --users 4", "decorrelator --users 4", "bootstrap --users 4", "matched",
                      "matched --chip-weights egc"))
def mc_cdma(b, *detectors):
    uplink(b, "--profile mc-cdma", 4, 4, 1.2, 0, 18, packets=4)
    with_both_outcomes(*(b.receive(f"--profile mc-cdma --detector {detector}") for detector in detectors))


SUPPRESSING = ("isr --users 3", "mrc", "msinr", "mvdr", "mmse", "mpdr", "msinr --per-subcarrier",
               "mvdr --per-subcarrier")
TRAINED = ("lms", "rls", "lms --chip-based", "rls --chip-based", "lms --pic 1 --users 3", "rls --pic 2 --users 3")
SUBSPACE = ("blind", "blind --decorrelating", "group-blind --users 3", "blind --subspace pastd --users 3",
            "group-blind --subspace nahj --users 3")
SMALL_DS = "--profile mc-ds-cdma --set chips=8 --set subcarriers_per_bit=2"
SMALL_MT = "--profile mt-cdma --set chips=32"


@case(mc_ds_cdma_combiners=(SMALL_DS, SUPPRESSING), mc_ds_cdma_trained=(SMALL_DS, TRAINED),
      mc_ds_cdma_subspace=(SMALL_DS, SUBSPACE), mc_ds_cdma_default=("--profile mc-ds-cdma", ("isr --users 3",)),
      mt_cdma_combiners=(SMALL_MT, SUPPRESSING[:3]), mt_cdma_trained=(SMALL_MT, TRAINED[::5]),
      mt_cdma_subspace=(SMALL_MT, SUBSPACE[::2]), mt_cdma_default=("--profile mt-cdma", ("isr --users 3",)))
def ds_cdma(b, profile, detectors):
    uplink(b, profile, 3, 100, 0.02, 3, 16, packets=3)
    runs = [b.receive(f"{profile} --detector {detector}") for detector in detectors]
    assert any(events.good for events in runs), "the case needs a good frame"


DS_MCS = ("bpsk-1/2", "qpsk-3/4", "dbpsk-1/2", "dqpsk-1/2", "d8psk-1/2")


@case(mc_cdma_mcs=("--profile mc-cdma --set code=gold", MCS, -4),
      mc_ds_cdma_mcs=(f"{SMALL_DS} --set code=walsh", DS_MCS, -8),
      mt_cdma_mcs=(f"{SMALL_MT} --set code=random", DS_MCS, -6))
def cdma_downlink(b, profile, modes, snr_db):
    x = np.concatenate([b.send(f"{profile} --users 2 --mcs {mcs} --packets 1 --packet-size 40 --gap 300")[0]
                        for mcs in modes])
    b.hear(b.air(x, 2, tau=0.3, snr=snr_db, cfo=0.02))
    with_both_outcomes(b.receive(f"{profile} --user 1"))


# Transmit schemes

ARRAYS = {"beamform": "ula:4:0.5", "bstd": "ula:2:0.5:2", "sttd": "ula:1:0.5:2", "ssts": "ula:2:0.5:2",
          "dsts": "ula:1:0.5:2", "dssts": "ula:2:0.5:2"}
FOUR_BRANCHES = {"bstd": "ula:1:0.5:4", "sttd": "ula:1:0.5:4", "dssts": "ula:2:0.5:4"}


def from_array(b, profile, scheme, array, options, snr_db, antennas=1):
    elements = int(array.split(":")[1])
    aim = "--steer 20" if elements > 1 and "--steer" not in options else ""
    x = b.send(f"{profile} --scheme {scheme} --array {array} {aim} {options}")
    beams = sinking(wave(elements, 20) @ x.reshape(-1, elements, x.shape[1]), 16)
    y = sum(filtered(shifted(np.r_[beam, np.zeros(9)], 0.05), b.taps(antennas, 0.3)) for beam in beams)
    b.hear(y + b.spread(b.noise(y.shape[1], db=-snr_db), antennas, 0) + b.noise(*y.shape, db=-snr_db))


@case(scheme_ofdm=("--profile ofdm", {name: ARRAYS[name] for name in ("beamform", "sttd", "ssts")}, 12),
      scheme_mc_ds_cdma=(SMALL_DS, ARRAYS, -1), scheme_mc_ds_cdma_four=(SMALL_DS, FOUR_BRANCHES, -1),
      scheme_mt_cdma=(SMALL_MT, ARRAYS, 1))
def each_scheme(b, profile, arrays, snr_db):
    runs, ofdm = [], "ofdm" in profile
    for scheme, array in arrays.items():
        from_array(b, profile, scheme, array, f"--packets 4 --packet-size {200 if ofdm else 40} --gap 200",
                   snr_db, antennas=1 + ofdm)
        runs.append(b.receive(f"{profile} --scheme {scheme}"))
    with_both_outcomes(*runs)


@case(scheme_shared_codes=())
def shared_codes(b):
    bearings = ",".join(str(20 - 7 * user) for user in range(10))
    from_array(b, SMALL_DS, "ssts", ARRAYS["ssts"], f"--users 10 --steer {bearings} --packets 2 --packet-size 16", 22)
    for detector in ("correlator", "decorrelator --users 10"):
        b.receive(f"{SMALL_DS} --scheme ssts --detector {detector}")


@case(scheme_feedback=("",), scheme_common_feedback=("--common-selection",))
def feedback(b, options):
    b.write("feedback", '{"event": "frame", "ok": true, "user": 0, "best_subarrays": [1, 0], "best_subarray": 1}\n')
    from_array(b, SMALL_DS, "bstd", ARRAYS["bstd"], f"--feedback feedback {options} --packets 2 --packet-size 16", 10)
    assert b.receive(f"{SMALL_DS} --scheme bstd").good, "the case needs a good frame"


# The cell, live on the virtual air, and then replayed with more noise.

CELL = """[scenario]
rate = 1.392M
duration = {duration}
[node base]
antennas = {antennas}
subarrays = {subarrays}
command = base --record up --in down --out from-{{user}} --threads 1 {base}
[node mobile]
count = 2
distance_m = 100..5000
ppm = -10..10
command = mobile --user {{number}} --in data --out to-{{number}} --record down-{{number}} --duration {duration}
[interferer jammer]
[link jammer -> base]
snr_db = 0
direction_deg = 60
[link mobile -> base]
snr_db = 3
tau = 1
paths_deg = -40..30
doppler_hz = {doppler_hz}
[link base -> mobile]
snr_db = 18
tau = 1
doppler_hz = {doppler_hz}
"""


@case(cell_ofdma=("blocks=4", "", ("", "--combiner mrc", "--combiner select")),
      cell_tdd_shared=("blocks=1 share=2 duplex=tdd", "", ("",), 4),
      cell_dense=("blocks=2 pilots=dense", "", ("", "--combiner mrc"), 2, 1, 100),
      cell_dense_gsc=("blocks=2 pilots=dense", GSC, (GSC, f"{GSC} --adaptation rls"), 4, 2, 100),
      cell_differential=("blocks=2 pilots=dense differential=yes", "", ("",), 2, 1, 100),
      cell_mc_cdma=("blocks=2 uplink=mc-cdma", "", ("", "--detector mmse --users 2")),
      cell_beamform=("blocks=2", "--scheme beamform --array ula:2:0.5", ("--combiner gsc --array ula:2:0.5",)),
      cell_bstd=("blocks=2", "--scheme bstd --array ula:1:0.5:2", (), 2, 2))
def cell(b, keys, base, replays, antennas=2, subarrays=1, doppler_hz=0):
    b.write("data", b.random.bytes(3000))
    b.write("down", b.random.bytes(3000))
    b.write("cell.ini", CELL.format(duration=0.7, antennas=antennas, subarrays=subarrays, base=base,
                                    doppler_hz=doppler_hz))
    profile = " ".join(f"--set {key}" for key in keys.split())
    assert b.call(f"run cell.ini {profile}").good, "the case needs a good packet"
    y = b.samples("up")
    y = y + np.std(y) / np.sqrt(TX_POWER) * sinking(b.noise(*y.shape, db=10), 40)[:, ::-1]
    b.write("up.sigmf-data", y.T.astype(np.complex64).tobytes())
    for options in replays:
        assert b.call(f"base up {profile} --threads 1 --out again-{{user}} {options}").frames, "the case needs a packet"


# Bearings, calibration and the virtual air

@case(doa=())
def doa(b):
    n = 30000
    chains = (10 ** (b.random.uniform(-0.1, 0.1, 4)) * np.exp(2j * np.pi * b.random.random(4)))[:, None]
    b.hear(chains * b.noise(n) + b.noise(4, n, db=-25))
    b.call("calibrate heard.cf32 --channels 4 --save chains.ini")
    y = sum(np.outer(wave(4, degrees), b.noise(n, db=db)) for degrees, db in ((-25, 0), (18, -6)))
    b.hear(chains * y + b.noise(4, n, db=-15))
    for method in ("music", "capon", "bartlett"):
        events = b.call(f"doa heard.cf32 --channels 4 --array ula:4:0.5 --calibration chains.ini --interval 0.001"
                        f" --method {method}")
        assert events.named("bearing"), "the case needs a bearing"


@case(calibrate_transmit=())
def calibrate_transmit(b):
    b.call("calibrate --transmit --send sounding.sigmf-meta --tx-channels 2 --duration 0.02")
    y = sum(b.spread(row, 1, 0)[0] for row in b.samples("sounding"))
    b.hear(shifted(y, 0.4) + b.noise(len(y), db=-25))
    assert b.call("calibrate --transmit heard.cf32 --tx-channels 2 --save tx.ini").summary["passed"]
    b.send("--scheme beamform --array ula:2:0.5 --steer 10 --calibration tx.ini --packets 1")


@case(air_jammed=("jammed", "sender.command=tx --packets 5 --gap 1000", "receiver.command=rx --record heard"),
      air_loopback=("cable", "usrp.command=loopback --channels 2 --packets 1 --packet-size 100 --save delay.ini"))
def air(b, scenario, *settings):
    b.call(f"run {SCENARIOS}/{scenario}.ini", *(word for setting in settings for word in ("--set", setting)))


# Sweeps: the first point of a published experiment for each measure.

EXPERIMENTS = {"link": f"{SCENARIOS}/sweep-snr", "link_doppler": f"{SCENARIOS}/sweep-doppler",
               "link_mc_cdma": f"{SCENARIOS}/sweep-mc-cdma", "link_mt_cdma": f"{SCENARIOS}/sweep-mt-cdma",
               **{measure: f"{PAPERS}/{name}" for measure, name in {
                   "combiner": "kapoor-1999-combining", "ici": "kapoor-1999-ici", "uncoded": "kapoor-1999-doppler",
                   "beams": "kapoor-1999-beams", "tracking": "zong-1998-tracker-step", "uplink": "deng-2003-snr",
                   "aided": "deng-2003-partial", "learning": "deng-2003-learning", "downlink": "zong-1998-bootstrap",
                   "combining": "hu-2006-combiners", "transmit": "hu-2006-downlink-schemes",
                   "sharing": "hu-2006-downlink-pairs", "rejection": "smida-2005-offset",
                   "trained": "hu-2006-trained-gap", "convergence": "hu-2006-trained-speed",
                   "subspace": "hu-2006-subspace-trackers"}.items()}}


@case(**{f"sweep_{name}": (path,) for name, path in EXPERIMENTS.items()})
def sweep(b, path):
    events = b.call(f"sweep {path}.ini --set max_trials=2 --shard 1/5 --threads 1 --csv points.csv")
    assert events.named("point"), "the case needs a point"
