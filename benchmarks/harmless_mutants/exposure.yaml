"excess_db: len(places) <= _CLOSE_LOOKS  =>  len(places) > _CLOSE_LOOKS": Few places are then screened and all looked at again, and many are all looked at closely, which only costs time.
"_excess_db: draws or _draws_for(risk)  =>  _draws_for(risk)": Screening with the full number of draws only costs time.
"assess: True  =>  False": The shares and the ids come from one estimate, so a strict zip cannot fail.
