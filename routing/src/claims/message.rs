//! The entry by which a node says that a destination is its own.

use std::time::Duration;

use crate::{
    Claimant, Destination, Kind, Mac,
    frame::BootId,
    time::ms,
    wire::{Entry, Malformed, Reader, Writer},
};

const CLAIM: u8 = 7;
const MAX_NAME: usize = 255;
const TENURE_TICK: Duration = ms(100);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Claim {
    pub(super) id: u32,
    pub(super) destination: Destination,
    /// The claim answers another, and wants no answer.
    pub(super) reply: bool,
    /// The node that makes the claim. It is `None` from a bystander, who only asks the owners to
    /// speak.
    pub(super) owner: Option<(BootId, Claimant)>,
    /// Agents of the first release neither give it nor pass it on.
    pub(super) tenure: Option<Tenure>,
}

/// How strong an owner's right to a destination is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tenure {
    /// The owner has given the destination up to another before.
    Yielded,
    /// The owner has been in the mesh for this long.
    Held(Duration),
}

impl Entry for Claim {
    fn code(&self) -> u8 {
        CLAIM
    }

    fn kind(&self) -> Kind {
        Kind::Claim
    }

    fn write(&self, to: &mut Writer) {
        to.flags([self.owner.is_some(), self.reply]);
        to.bytes(&self.id.to_be_bytes()).destination(self.destination);
        if let Some((boot, Claimant { name, mac })) = &self.owner {
            let name = &name.as_bytes()[..name.floor_char_boundary(MAX_NAME)];
            to.bytes(&boot.0.to_be_bytes()).bytes(&mac.0).u8(name.len() as u8).bytes(name);
            match self.tenure {
                Some(Tenure::Yielded) => to.varint(0),
                Some(Tenure::Held(span)) => {
                    to.varint(1 + span.div_duration_f64(TENURE_TICK).round() as u64)
                }
                None => to,
            };
        }
    }

    fn read(code: u8, from: &mut Reader<'_>) -> Result<Option<Self>, Malformed> {
        if code != CLAIM {
            return Ok(None);
        }
        let [owned, reply] = from.flags()?;
        let (id, destination) = (u32::from_be_bytes(from.array()?), from.destination()?);
        let owner = || {
            let (boot, mac) = (BootId(u32::from_be_bytes(from.array()?)), Mac(from.array()?));
            let name = String::from_utf8(from.list(Reader::u8)?).map_err(|_| Malformed)?;
            Ok((boot, Claimant { name, mac }))
        };
        let owner = owned.then(owner).transpose()?;
        let ticks = from.varint::<u32>().ok().filter(|_| owned);
        let tenure = ticks.map(|it| match it.checked_sub(1) {
            Some(ticks) => Tenure::Held(TENURE_TICK * ticks),
            None => Tenure::Yielded,
        });
        Ok(Some(Self { id, destination, reply, owner, tenure }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::assert_encoding;

    #[test]
    fn a_claim_has_its_documented_bytes() {
        let owner = Some((BootId(9), Claimant { name: "n3".into(), mac: Mac([2; 6]) }));
        let destination = "10.0.0.4".parse().unwrap();
        let claim = Claim { id: 1, destination, reply: true, owner, tenure: None };
        let bytes = [3, 0, 0, 0, 1, 32, 10, 0, 0, 4, 0, 0, 0, 9, 2, 2, 2, 2, 2, 2, 2, b'n', b'3'];
        for (tenure, last) in [(Tenure::Yielded, 0), (Tenure::Held(ms(2000)), 21)] {
            let claim = Claim { tenure: Some(tenure), ..claim.clone() };
            assert_encoding(claim, &[&bytes[..], &[last]].concat());
        }
        assert_encoding(claim, &bytes);
    }
}
