//! The few calls of libpam that a login without a password needs.
//!
//! The library is loaded at run time, so building takes no headers and a container needs no PAM.

use std::ffi::{CStr, CString, OsString, c_char, c_int, c_void};
use std::os::unix::ffi::OsStringExt;
use std::ptr::null_mut;

use crate::Context;

const SUCCESS: c_int = 0;
const CONVERSATION_ERROR: c_int = 19;
const ITEM_TTY: c_int = 3;
const ITEM_REMOTE_HOST: c_int = 4;
const ESTABLISH_CREDENTIALS: c_int = 0x2;
const DELETE_CREDENTIALS: c_int = 0x4;
/// Message styles up to this one are prompts; those above it only inform.
const LAST_PROMPT_STYLE: c_int = 2;

type Handle = *mut c_void;
type Step = unsafe extern "C" fn(Handle, c_int) -> c_int;
type Start = unsafe extern "C" fn(Text, Text, *const Conversation, *mut Handle) -> c_int;
type Text = *const c_char;

#[repr(C)]
struct Message {
    style: c_int,
    text: Text,
}

#[repr(C)]
struct Conversation {
    converse: unsafe extern "C" fn(c_int, *const *const Message, *mut Handle, Handle) -> c_int,
    data: Handle,
}

/// One PAM transaction. Dropping it closes the session, if one was opened.
pub struct Pam {
    handle: Handle,
    session_open: bool,
    account: Step,
    credentials: Step,
    open: Step,
    close: Step,
    end: Step,
    set_item: unsafe extern "C" fn(Handle, c_int, Text) -> c_int,
    variables: unsafe extern "C" fn(Handle) -> *mut *mut c_char,
    describe: unsafe extern "C" fn(Handle, c_int) -> Text,
}

impl Pam {
    /// Loads the modules of `service`. An empty service means no PAM.
    pub fn start(service: &str, account: &str) -> Result<Option<Self>, String> {
        if service.is_empty() {
            return Ok(None);
        }
        let (name, account) = (c_text(service)?, c_text(account)?);
        let conversation = Conversation {
            converse,
            data: null_mut(),
        };
        // SAFETY: each symbol is given the type that pam_appl.h declares for it. pam_start copies
        // its arguments, and the handle is kept only if it succeeds.
        unsafe {
            let library = libc::dlopen(c"libpam.so.0".as_ptr(), libc::RTLD_NOW | libc::RTLD_GLOBAL);
            if library.is_null() {
                return Err(
                    "cannot load libpam.so.0: install PAM, or set pam_service = \"\"".into(),
                );
            }
            let start: Start = symbol(library, c"pam_start")?;
            let mut handle = null_mut();
            if start(name.as_ptr(), account.as_ptr(), &conversation, &mut handle) != SUCCESS {
                return Err(format!("cannot start PAM: see /etc/pam.d/{service}"));
            }
            Ok(Some(Self {
                handle,
                session_open: false,
                account: symbol(library, c"pam_acct_mgmt")?,
                credentials: symbol(library, c"pam_setcred")?,
                open: symbol(library, c"pam_open_session")?,
                close: symbol(library, c"pam_close_session")?,
                end: symbol(library, c"pam_end")?,
                set_item: symbol(library, c"pam_set_item")?,
                variables: symbol(library, c"pam_getenvlist")?,
                describe: symbol(library, c"pam_strerror")?,
            }))
        }
    }

    pub fn set_remote_host(&self, address: &str) -> Result<(), String> {
        self.set(ITEM_REMOTE_HOST, address)
    }

    pub fn check_account(&self) -> Result<(), String> {
        self.run(self.account, 0, "the account")
    }

    pub fn establish_credentials(&self) -> Result<(), String> {
        self.run(self.credentials, ESTABLISH_CREDENTIALS, "the credentials")
    }

    /// pam_systemd moves the calling process into the session, so never call this in the broker.
    pub fn open_session(&mut self, tty: &str) -> Result<(), String> {
        self.set(ITEM_TTY, tty)?;
        self.establish_credentials()?;
        self.run(self.open, 0, "the session")?;
        self.session_open = true;
        Ok(())
    }

    pub fn environment(&self) -> Vec<(OsString, OsString)> {
        let mut variables = Vec::new();
        // SAFETY: the result is null, or a null-terminated array of strings that are ours to free.
        unsafe {
            let list = (self.variables)(self.handle);
            let mut entry = list;
            while !entry.is_null() && !(*entry).is_null() {
                let mut parts = CStr::from_ptr(*entry).to_bytes().splitn(2, |&b| b == b'=');
                let mut part = || parts.next().map(|part| OsString::from_vec(part.to_vec()));
                variables.extend(part().zip(part()));
                libc::free((*entry).cast());
                entry = entry.add(1);
            }
            libc::free(list.cast());
        }
        variables
    }

    fn set(&self, item: c_int, value: &str) -> Result<(), String> {
        let value = c_text(value)?;
        // SAFETY: the handle is live, and both items that we set are strings, which PAM copies.
        let status = unsafe { (self.set_item)(self.handle, item, value.as_ptr()) };
        self.outcome(status, "a setting")
    }

    fn run(&self, step: Step, flags: c_int, subject: &str) -> Result<(), String> {
        // SAFETY: the handle is live, and every step takes just the handle and flags.
        self.outcome(unsafe { step(self.handle, flags) }, subject)
    }

    fn outcome(&self, status: c_int, subject: &str) -> Result<(), String> {
        if status == SUCCESS {
            return Ok(());
        }
        // SAFETY: pam_strerror returns a static string for any status.
        let cause = unsafe { CStr::from_ptr((self.describe)(self.handle, status)) };
        Err(format!(
            "PAM refused {subject}: {}",
            cause.to_string_lossy()
        ))
    }
}

impl Drop for Pam {
    fn drop(&mut self) {
        if self.session_open {
            let _ = self.run(self.close, 0, "the close");
            let _ = self.run(self.credentials, DELETE_CREDENTIALS, "the close");
        }
        // SAFETY: the handle is live, and is not used again.
        unsafe { (self.end)(self.handle, SUCCESS) };
    }
}

/// Lets modules say things, to no one, and fails any that asks a question.
unsafe extern "C" fn converse(
    count: c_int,
    messages: *const *const Message,
    responses: *mut Handle,
    _data: Handle,
) -> c_int {
    let count = usize::try_from(count).unwrap_or(0);
    // SAFETY: PAM passes `count` messages, and frees the responses, each of which is a pointer and
    // an int: the size of a `Message`. Zeroed, they are empty answers.
    unsafe {
        if (0..count).any(|index| (**messages.add(index)).style <= LAST_PROMPT_STYLE) {
            return CONVERSATION_ERROR;
        }
        *responses = libc::calloc(count, size_of::<Message>());
    }
    SUCCESS
}

/// # Safety
/// `F` must be the function pointer type of the symbol `name` in the open `library`.
unsafe fn symbol<F>(library: Handle, name: &CStr) -> Result<F, String> {
    // SAFETY: the caller vouches for the library and the type, and null is ruled out.
    unsafe {
        let address = libc::dlsym(library, name.as_ptr());
        let function = (!address.is_null()).then(|| std::mem::transmute_copy(&address));
        function.ok_or_else(|| format!("libpam has no {name:?}"))
    }
}

fn c_text(text: &str) -> Result<CString, String> {
    CString::new(text).context("cannot pass a name to PAM")
}
