//! The two maps as a handler of XLA's foreign function interface, which compiled JAX programs call directly.
//!
//! The structs are the leading fields of those in jaxlib's `xla/ffi/api/c_api.h`. XLA only ever appends to them, and
//! refuses to register a handler whose version it no longer supports.

use std::ffi::{CStr, c_char, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{NonNull, null_mut};
use std::slice;

use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::buffers::{Float, map};

const VERSION: [i32; 2] = [0, 1];
const METADATA_EXTENSION: i32 = 1;
const EXECUTE_STAGE: i32 = 3;
const INVALID_ARGUMENT: i32 = 3;
const F32: i32 = 11;
const F64: i32 = 12;

#[repr(C)]
struct Header {
    size: usize,
    extension: *mut Extension,
}

#[repr(C)]
struct Extension {
    size: usize,
    kind: i32,
    next: *mut Extension,
    /// Present only in the extension that asks for it.
    metadata: *mut Metadata,
}

#[repr(C)]
struct Version {
    header: Header,
    numbers: [i32; 2],
}

#[repr(C)]
struct Metadata {
    size: usize,
    version: Version,
    traits: u32,
}

#[repr(C)]
struct Api {
    header: Header,
    version: Version,
    internal: *const c_void,
    create_error: unsafe extern "C" fn(*mut Failure) -> *mut c_void,
}

#[repr(C)]
struct Failure {
    header: Header,
    message: *const c_char,
    code: i32,
}

#[repr(C)]
struct Buffer {
    header: Header,
    dtype: i32,
    data: *mut c_void,
    rank: i64,
    dims: *const i64,
}

#[repr(C)]
struct Buffers {
    header: Header,
    count: i64,
    kinds: *const i32,
    items: *const &'static Buffer,
}

#[repr(C)]
struct Frame {
    header: Header,
    api: *const Api,
    context: *mut c_void,
    stage: i32,
    arguments: Buffers,
    results: Buffers,
}

/// XLA may give a null pointer for no entries.
fn start<T>(data: *mut T, len: usize) -> *mut T {
    if len == 0 {
        NonNull::dangling().as_ptr()
    } else {
        data
    }
}

impl Buffer {
    fn dims(&self) -> &[i64] {
        let rank = self.rank as usize;
        // SAFETY: XLA gives `rank` sizes, which outlive the call.
        unsafe { slice::from_raw_parts(start(self.dims.cast_mut(), rank), rank) }
    }

    fn len(&self) -> usize {
        self.dims().iter().product::<i64>() as usize
    }
}

impl Buffers {
    fn all(&self) -> &[&Buffer] {
        let count = self.count as usize;
        // SAFETY: XLA gives `count` buffers, which outlive the call.
        unsafe { slice::from_raw_parts(start(self.items.cast_mut(), count), count) }
    }
}

/// Whether the buffers are those of [`map`]. The reverse map has the precision as a fifth argument.
fn fit(arguments: &[&Buffer], results: &[&Buffer]) -> bool {
    if !matches!((arguments.len(), results.len()), (4, 4) | (5, 9)) {
        return false;
    }
    let (n, d) = (
        arguments[3].len(),
        arguments[1].dims().last().map_or(0, |&d| d as usize),
    );
    let holds = |(k, buffer): (usize, &&Buffer)| {
        buffer.dtype == arguments[0].dtype && buffer.len() == n * [d * d, d].get(k).unwrap_or(&1)
    };
    let is_scalar = |buffer: &&Buffer| buffer.dtype == arguments[0].dtype && buffer.len() == 1;
    d > 0
        && arguments[..4].iter().enumerate().all(holds)
        && results.iter().enumerate().all(holds)
        && arguments.get(4).is_none_or(is_scalar)
}

/// # Safety
/// The buffers must hold `T`, and no result may overlap another buffer.
unsafe fn run<T: Float>(arguments: &[&Buffer], results: &[&Buffer]) -> bool {
    let read = |buffer: &Buffer| unsafe {
        slice::from_raw_parts(start(buffer.data.cast::<T>(), buffer.len()), buffer.len())
    };
    let write = |buffer: &&Buffer| unsafe {
        slice::from_raw_parts_mut(start(buffer.data.cast::<T>(), buffer.len()), buffer.len())
    };
    let precision = arguments.get(4).map(|buffer| read(buffer)[0].into());
    let mut outputs: Vec<&mut [T]> = results.iter().map(write).collect();
    map(
        precision,
        [0, 1, 2, 3].map(|k| read(arguments[k])),
        &mut outputs,
    )
    .is_ok()
}

/// # Safety
/// XLA must be the caller.
unsafe extern "C" fn handler(frame: *mut Frame) -> *mut c_void {
    // SAFETY: XLA gives a valid frame. Only its extension is set when it asks for the version.
    unsafe {
        let extension = (*frame).header.extension;
        if !extension.is_null() && (*extension).kind == METADATA_EXTENSION {
            let metadata = (*extension).metadata;
            (*metadata).version = Version {
                header: header::<Version>(),
                numbers: VERSION,
            };
            (*metadata).traits = 0;
            return null_mut();
        }
    }
    // SAFETY: any other frame is complete.
    let frame = unsafe { &*frame };
    let (arguments, results) = (frame.arguments.all(), frame.results.all());
    // SAFETY: the types and sizes are checked first, and the program declares no aliases.
    let work = || unsafe {
        frame.stage == EXECUTE_STAGE
            && fit(arguments, results)
            && match arguments[0].dtype {
                F32 => run::<f32>(arguments, results),
                F64 => run::<f64>(arguments, results),
                _ => false,
            }
    };
    if catch_unwind(AssertUnwindSafe(work)).unwrap_or(false) {
        return null_mut();
    }
    let message: &CStr =
        c"niw's handler could not map these buffers; set NIW_BACKEND=arrays, and please report it";
    let mut failure = Failure {
        header: header::<Failure>(),
        message: message.as_ptr(),
        code: INVALID_ARGUMENT,
    };
    // SAFETY: the frame's table of functions is valid, and XLA copies the message.
    unsafe { ((*frame.api).create_error)(&raw mut failure) }
}

fn header<T>() -> Header {
    Header {
        size: size_of::<T>(),
        extension: null_mut(),
    }
}

/// What `jax.ffi.register_ffi_target` takes.
#[pyfunction]
pub fn xla_handler(py: Python<'_>) -> PyResult<Bound<'_, PyCapsule>> {
    let pointer = NonNull::new(handler as *mut c_void).expect("a function has an address");
    // SAFETY: a function lives as long as its module, which Python never unloads.
    unsafe { PyCapsule::new_with_pointer(py, pointer, c"xla._CUSTOM_CALL_TARGET") }
}
