//! Classic BPF, which unlike eBPF may be loaded from a user namespace.

use libc::{
    BPF_ABS, BPF_B, BPF_H, BPF_IND, BPF_JEQ, BPF_JGE, BPF_JMP, BPF_LD, BPF_LDX, BPF_MSH, BPF_RET,
    BPF_W, SKF_AD_OFF, SKF_AD_PKTTYPE, SKF_AD_RANDOM,
};
use socket2::SockFilter;

/// One instruction. A jump's `yes` and `no` count the instructions to skip.
#[derive(Clone, Copy)]
pub(super) struct Instruction {
    code: u16,
    yes: u8,
    no: u8,
    operand: u32,
}

impl Instruction {
    /// The instruction as a `struct sock_filter`.
    pub(super) fn to_bytes(self) -> Vec<u8> {
        [&self.code.to_ne_bytes()[..], &[self.yes, self.no], &self.operand.to_ne_bytes()].concat()
    }

    pub(super) fn for_socket(self) -> SockFilter {
        SockFilter::new(self.code, self.yes, self.no, self.operand)
    }
}

fn plain(code: u32, operand: u32) -> Instruction {
    Instruction { code: code as u16, yes: 0, no: 0, operand }
}

pub(super) fn load_u8(offset: u32) -> Instruction {
    plain(BPF_LD | BPF_B | BPF_ABS, offset)
}

pub(super) fn load_u16(offset: u32) -> Instruction {
    plain(BPF_LD | BPF_H | BPF_ABS, offset)
}

pub(super) fn load_u32(offset: u32) -> Instruction {
    plain(BPF_LD | BPF_W | BPF_ABS, offset)
}

pub(super) fn load_random() -> Instruction {
    load_u32((SKF_AD_OFF + SKF_AD_RANDOM) as u32)
}

pub(super) fn load_packet_type() -> Instruction {
    load_u32((SKF_AD_OFF + SKF_AD_PKTTYPE) as u32)
}

/// Notes the length of the IPv4 header at `offset`, for [`load_u16_past_header`].
pub(super) fn measure_header(offset: u32) -> Instruction {
    plain(BPF_LDX | BPF_B | BPF_MSH, offset)
}

pub(super) fn load_u16_past_header(offset: u32) -> Instruction {
    plain(BPF_LD | BPF_H | BPF_IND, offset)
}

pub(super) fn if_equal(value: u32, yes: u8, no: u8) -> Instruction {
    Instruction { yes, no, ..plain(BPF_JMP | BPF_JEQ, value) }
}

pub(super) fn if_at_least(value: u32, yes: u8, no: u8) -> Instruction {
    Instruction { yes, no, ..plain(BPF_JMP | BPF_JGE, value) }
}

pub(super) fn verdict(value: u32) -> Instruction {
    plain(BPF_RET, value)
}
