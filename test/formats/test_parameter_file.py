import pytest

from startracker_ros.base.errors import InputError
from startracker_ros.formats.config import read_config
from startracker_ros.jobs.plan import node_parameters


@pytest.fixture
def read(tmp_path):
    def read(text, namespace=None):
        (tmp_path / "config.yaml").write_text(text)
        return node_parameters(read_config(tmp_path / "config.yaml", namespace), {})

    return read


def section(name, values):
    return f"'{name}': {{ros__parameters: {{{values}}}}}\n"


TWO = section("/left/deblur", "fov_deg: 20") + section("/right/deblur", "fov_deg: 14")


def test_each_tracker_gets_only_its_own_sections(read, caplog):
    assert [read(TWO, name)["deblur"] for name in ("left", "/right")] == [{"fov_deg": 20}, {"fov_deg": 14}]
    assert (read(TWO, "lft")["deblur"], "do not apply in /lft" in caplog.text) == ({}, True)
    assert read(section("/right/deblur", "fov_deg: 14"), "left")["deblur"] == {}
    assert read(TWO + section("deblur", "max_stars: 30"), "left")["deblur"] == {"fov_deg": 20}
    with pytest.raises(InputError, match="trackers in /left, /right: give the namespace"):
        read(TWO)


@pytest.mark.parametrize(
    ("name", "applies"),
    [
        *((name, True) for name in ("/**", "/sat/**", "/sat/left/*", "/*/*/deblur", "/**/left/deblur", "sat/left/**")),
        *((name, False) for name in ("/sat/*", "/*/deblur", "/**/right/deblur", "/left/deblur", "/sat/lef/**")),
    ],
)
def test_wildcards_match_as_in_ros(read, name, applies):
    assert bool(read(section(name, "fov_deg: 9"), "/sat/left")["deblur"]) == applies


def test_namespaces_may_be_nested(read):
    text = "sat:\n  left:\n    " + section("deblur", "fov_deg: 9") + "  " + section("right/deblur", "fov_deg: 7")
    assert [read(text, f"sat/{side}")["deblur"]["fov_deg"] for side in ("left", "right")] == [9, 7]


@pytest.mark.parametrize(("name", "namespace"), [("/left/deblur", None), ("deblur", "left"), ("/deblur", "left")])
def test_a_file_of_one_tracker_reads_as_released(read, name, namespace):
    assert read(section(name, "fov_deg: 9") + section("/**", "fov_deg: 5"), namespace)["deblur"] == {"fov_deg": 9}


def test_what_belongs_to_ros_and_to_other_nodes_is_passed_over(read, caplog):
    nodes = read(
        section("/ekf", "frequency: 30, gain: [1, 2]")
        + section("/camera/camera", "video_device: /dev/video0")
        + section("/**", "robot: rover, fov_deg: 9")
        + section(
            "/deblur", "qos_overrides: {/clock: {subscription: {depth: 1}}}, qos_overrides./tf.publisher.depth: 2"
        )
        + section("/identfy", "method: lsh")
    )
    assert nodes == {role: {"fov_deg": 9} for role in ("deblur", "identify", "attitude")}
    assert ("'robot' is not a setting" in caplog.text, "the nearest is 'identify'" in caplog.text) == (True, True)


def test_a_mistake_in_our_own_section_is_still_refused(read):
    with pytest.raises(InputError, match="the nearest is 'fov_deg'"):
        read(section("/ekf", "frequency: 30") + section("/deblur", "fov_dg: 9"))
    with pytest.raises(InputError, match="/left/deblur: expected"):
        read("left: {deblur: {fov_deg: 9}}")
