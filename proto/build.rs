//! Generates the Rust code with protox, so that building needs no `protoc`.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=fiber");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut all = protox::Compiler::new(["."])?;
    all.include_imports(true).include_source_info(true).open_file("fiber/peer/v1/peer.proto")?;
    // Each service has descriptors of its own, so that reflection shows a program's clients only what it offers them.
    for name in ["search", "write"] {
        let file = format!("fiber/v1/{name}.proto");
        let mut own = protox::Compiler::new(["."])?;
        own.include_imports(true).include_source_info(true).open_file(&file)?;
        fs::write(out.join(format!("{name}.bin")), own.encode_file_descriptor_set())?;
        all.open_file(&file)?;
    }
    // Ordered maps make the same answer the same bytes.
    tonic_prost_build::configure().btree_map(".").compile_fds(all.file_descriptor_set())?;
    Ok(())
}
