"_follow_link: len(declared) > 1 and link.mean  =>  link.mean": Only speed, since with one declaration both ends of the clamp are the gain that it already has.
"_follow_excess: heard[0] <= heard[1] and band.capture_db > least_db  =>  heard[0] <= heard[1]": Only speed, since no threshold is under least_db, so such a capture is never chosen.
"_payload: not sent.on or is_apart or (is_found and sent.power_dbm == sent.pilot_dbm)  =>  not sent.on or is_apart": Only speed, since the power beside a found pilot that is all of the transmission comes out as zero below.
