from astropy.io import fits
from ros_support import quaternion, wait_for
from support import attitude, frame, off_arcsec


def test_run_plays_every_extension_and_reports_an_unset_clock(user, tmp_path):
    primary = fits.PrimaryHDU(header=fits.Header({"DATE-OBS": "1970-01-01T00:04:10"}))
    fits.HDUList([primary, fits.ImageHDU(frame(0)), fits.ImageHDU(frame(1))]).writeto(tmp_path / "a.fits")
    user.run("--source", tmp_path / "a.fits", "--fov", 16)
    wait_for(lambda: "clock not set" in (user.status("camera") or {}).get("message", ""))
    wait_for(
        lambda: any(
            each.valid and off_arcsec(quaternion(each.orientation), attitude(1)) < 10 for each in user.answers()
        )
    )
