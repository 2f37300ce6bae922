import pytest

import wavelearn as wl

LIMITS = {"aclr_db": -30, "papr_db": 6}
TEXT = 'aclr = "-30dB"\npapr_db = 6\nsnr = [5, 20]\nsymbol-rate = "4.5 MHz"  # café\n'
EXPECTED = wl.Spec(**LIMITS, snr_db=(5, 20), symbol_rate=4.5e6)


@pytest.mark.parametrize(
    ("name", "forms", "value"),
    [
        ("aclr_db", [45, -45, "45", "-45dB", " −45 dBc", "-4.5e1"], -45),
        ("bandwidth", ["5MHz", "5e6", "5000 kHz", "5M", "5mhz", 5_000_000], 5e6),
        ("snr_db", ["5:20", "5dB:20dB", [5, 20], (5.0, "20")], (5, 20)),
        ("snr_db", ["7:7", 7, [7]], 7),
        ("steps", [1000, "1000", "1e3", 1000.0], 1000),
        ("method", ["Paper", "PAPER"], "paper"),
    ],
)
def test_values_as_people_type_them(name, forms, value):
    for form in forms:
        assert getattr(wl.Spec(**{**LIMITS, name: form}), name) == value


def test_defaults_follow_the_paper_and_each_other():
    spec = wl.Spec(**LIMITS)
    assert (spec.span, spec.harmonics, spec.rx_span, spec.rx_harmonics) == (32, 100, 32, 100)
    assert (spec.bits, spec.block_length, spec.receiver) == (4, 1000, "unrolled")
    other = wl.Spec(**LIMITS, span=16, rx_span=8, method="paper")
    assert (other.harmonics, other.rx_harmonics, other.receiver) == (50, 25, "resnet")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"aclr_db": float("nan")}, "aclr_db must be a finite"),
        ({"aclr_db": 0}, "aclr_db must be from"),
        ({"aclr_db": None}, "aclr_db is missing"),
        ({"papr_db": -1}, "papr_db .* got -1"),
        ({"papr_db": "6MHz"}, "papr_db .*dB"),
        ({"papr_db": True}, "papr_db"),
        ({"papr_db": 10**400}, "papr_db"),
        ({"snr_db": "inf"}, "snr_db"),
        ({"snr_db": "20:5"}, "low to high"),
        ({"snr_db": "5,10"}, "snr_db"),
        ({"bits": 9}, "bits .* 1 to 8"),
        ({"bits": 2.5}, "bits"),
        ({"span": 10**6}, "span .* 2 to 128"),
        ({"harmonics": 129}, "harmonics .* 128"),
        ({"rx_span": 4, "rx_harmonics": 100}, "rx_harmonics .* 16"),
        ({"block_length": 10**9}, "block_length"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"symbol_rate": "50MHz"}, "symbol_rate must be from"),
        ({"papr_probability": 0.5}, "papr_probability"),
        ({"method": "slow"}, "fast or paper"),
        ({"channel": 7}, "channel"),
        ({"channel": "umi", "pilots": 0}, "needs pilots"),
        ({"pilots": 600}, "pilots"),
        ({"pilots": 32, "block_length": 40}, "half the block_length"),
        ({"carrier": "28GHz"}, "carrier applies to a 3GPP model"),
        ({"channel": "uma", "carrier": "28MHz"}, "carrier must be from"),
        ({"channel": "umi", "delay_spread": "30ns"}, "delay_spread applies to a TDL"),
        ({"channel": "tdl-a", "delay_unit": "ns"}, "delay_unit applies to a channel file"),
        ({"device": "tpu"}, "device"),
        ({"resnet_width": 64}, "need the receiver resnet"),
        ({"spam": 8}, "did you mean 'span'"),
        ({"papr": 5}, "set twice"),
    ],
)
def test_bad_settings_name_their_cause(settings, cause):
    with pytest.raises(wl.InputError, match=cause) as caught:
        wl.Spec(**LIMITS | settings)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        ("# A title\n\n" + TEXT.upper().replace(" ", "\u00a0")).encode(),
    ],
)
def test_spec_files_as_people_save_them(tmp_path, data):
    (tmp_path / "spec.toml").write_bytes(data)
    assert wl.Spec.from_file(tmp_path / "spec.toml") == EXPECTED


def test_overrides_win_under_either_name(tmp_path):
    (tmp_path / "spec.toml").write_text(TEXT, encoding="utf-8")
    spec = wl.Spec.from_file(tmp_path / "spec.toml", aclr_db=-40, papr=5, snr=None)
    assert (spec.aclr_db, spec.papr_db, spec.snr_db) == (-40, 5, (5, 20))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("aclr = -30\nparp = 6", "unknown setting 'parp'; did you mean 'papr'"),
        ("aclr = -30dB", "line 1.*quotes"),
        ("aclr = -30\npapr = 6,5", "decimal point"),
        ("My link\naclr = -30", "comment starts with #"),
        ("aclr = nan\npapr = 6", "finite"),
        ("a = " + "[" * 5000, "nested"),
        ("#" * 2**21, "may have"),
    ],
    ids=range(7),
)
def test_bad_spec_files_name_their_cause(tmp_path, text, cause):
    (tmp_path / "spec.toml").write_text(text)
    with pytest.raises(wl.InputError, match=cause):
        wl.Spec.from_file(tmp_path / "spec.toml")
