//! The system's allocator, but for one size of block.
//!
//! The h2 crate gives each connection a 16 KiB buffer for writing, and has no setting for that. A
//! controller writes a few hundred bytes of it. The rest costs nothing while its pages are fresh,
//! but once agents have come and gone, each new buffer is made of pages that were used before. So
//! the pages of such a block are handed back to the kernel, which saves up to 12 kB for each agent.
#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};

use libc::{_SC_PAGESIZE, MADV_DONTNEED, madvise, sysconf};

const WRITE_BUFFER_BYTES: usize = 16 << 10;

/// Has glibc give each large block back to the kernel as soon as it is freed.
///
/// By itself it stops doing so after the first. Each thread that has once built a view of a large
/// fleet then keeps that memory for good, which comes to a sixth of a controller's.
pub fn return_large_blocks() {
    #[cfg(target_env = "gnu")]
    // SAFETY: this only sets a number, under the allocator's own lock.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 64 << 10);
    }
}

/// The allocator of a program that may run a controller.
pub struct Sparing;

// SAFETY: every block comes from `System` and goes back to it, with the caller's own layout.
unsafe impl GlobalAlloc for Sparing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the contract, which is the same.
        let block = unsafe { System.alloc(layout) };
        if layout.size() == WRITE_BUFFER_BYTES && !block.is_null() {
            // SAFETY: `sysconf` only reads.
            let page = unsafe { sysconf(_SC_PAGESIZE) } as usize;
            let skipped = block.align_offset(page);
            let length = WRITE_BUFFER_BYTES.saturating_sub(skipped) / page * page;
            // SAFETY: these pages lie wholly within a block that holds nothing yet.
            unsafe { madvise(block.wrapping_add(skipped).cast(), length, MADV_DONTNEED) };
        }
        block
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as in `alloc`.
        unsafe { System.realloc(block, layout, size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as in `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[global_allocator]
    static ALLOCATOR: Sparing = Sparing;

    #[test]
    fn handing_a_blocks_pages_back_leaves_the_blocks_beside_it_whole() {
        let sizes = || [WRITE_BUFFER_BYTES, 100, WRITE_BUFFER_BYTES, 5000].into_iter().cycle();
        let block = |size| Vec::from_iter(std::iter::repeat_n(7u8, size));
        let mut blocks = Vec::from_iter(sizes().take(400).map(block));
        // Each new block now lands in a gap between two that are in use.
        for (old, size) in blocks.iter_mut().zip(sizes()).step_by(2) {
            *old = Vec::new();
            *old = block(size);
        }
        assert!(blocks.iter().flatten().all(|&byte| byte == 7));
    }
}
