"carried_to: at is self.at or at == self.at  =>  at == self.at": Only speed, since a position with finite coordinates equals itself.
"carried_to: at is self.at or at == self.at  =>  at is self.at": Only speed, since for an equal position the formulas below give a ratio of 1 and a correlation of 1, so zeros too.
