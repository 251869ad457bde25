fn main() {
    // The embedding notices a changed page, but not a new one.
    println!("cargo::rerun-if-changed=pages");
}
