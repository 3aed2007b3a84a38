//! Compiles the C and C++ contenders whose headers are installed, and sets a `cfg` for each.

use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo::rustc-check-cfg=cfg(atomic_queue, concurrentqueue, readerwriterqueue, dpdk)");
    println!("cargo::rerun-if-changed=native");
    let system = Path::new("/usr/include");
    if system.exists() {
        // So that installing or removing a contender is noticed.
        println!("cargo::rerun-if-changed={}", system.display());
    }

    for name in ["atomic_queue", "concurrentqueue", "readerwriterqueue"] {
        if system.join(name).join(format!("{name}.h")).exists() {
            compile(cc::Build::new().cpp(true).std("c++17").file(format!("native/{name}.cpp")), name);
        }
    }

    if let Some(flags) = pkg_config("--cflags").zip(pkg_config("--variable=libdir")) {
        compile(cc::Build::new().flags(flags.0.split_whitespace()).file("native/dpdk.c"), "dpdk");
        println!("cargo::rustc-link-search={}", flags.1.trim());
        println!("cargo::rustc-link-lib=rte_rcu");
    }
}

fn compile(build: &mut cc::Build, name: &str) {
    build.define("NDEBUG", None).compile(&format!("lab_{name}"));
    println!("cargo::rustc-cfg={name}");
}

fn pkg_config(query: &str) -> Option<String> {
    let output = Command::new("pkg-config").args([query, "libdpdk"]).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).into_owned())
}
