//! The allocator of a router's program.
//!
//! sled asks for 27 MB of zeroes, and uses a few pages of them. zig's C library would write them all, so
//! a large block comes straight from the kernel, whose pages cost nothing until they are used.
#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::{
    alloc::{GlobalAlloc, Layout, System},
    ptr::null_mut,
};

use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, PROT_READ, PROT_WRITE, mmap, munmap};

const LARGE_BYTES: usize = 128 << 10;
const LEAST_PAGE_BYTES: usize = 4096;

struct LazyZeroes;

#[global_allocator]
static ALLOCATOR: LazyZeroes = LazyZeroes;

fn is_large(layout: Layout) -> bool {
    layout.size() >= LARGE_BYTES && layout.align() <= LEAST_PAGE_BYTES
}

// SAFETY: a block's layout says where it came from, and it goes back there.
unsafe impl GlobalAlloc for LazyZeroes {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if !is_large(layout) {
            // SAFETY: the caller keeps the contract, which is the same.
            return unsafe { System.alloc(layout) };
        }
        let (access, kind) = (PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS);
        // SAFETY: a new mapping of no file touches nothing that is in use.
        let block = unsafe { mmap(null_mut(), layout.size(), access, kind, -1, 0) };
        if block == MAP_FAILED { null_mut() } else { block.cast() }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`. A new mapping is all zeroes.
        unsafe { if is_large(layout) { self.alloc(layout) } else { System.alloc_zeroed(layout) } }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block came from `alloc` with this layout.
        unsafe {
            if is_large(layout) {
                munmap(block.cast(), layout.size());
            } else {
                System.dealloc(block, layout);
            }
        }
    }
}
