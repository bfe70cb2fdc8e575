"_make_offers: True  =>  False": The plan is made with one entry for each case, so a strict zip cannot fail.
