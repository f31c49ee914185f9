//! How much more memory this process can take before Linux kills it.

use std::fs;
use std::path::Path;

/// The bytes free to the process, by the machine and by each cgroup (v2) above it. Unknown on other systems.
pub fn room() -> Option<u64> {
    room_under(Path::new("/"))
}

fn room_under(root: &Path) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let machine = read(&root.join("proc/meminfo"));
    let machine = number(&machine, "MemAvailable:").map(|kib| (kib + number(&machine, "SwapFree:").unwrap_or(0)) << 10);
    let groups = read(&root.join("proc/self/cgroup"));
    let own = Path::new(groups.lines().find_map(|line| line.strip_prefix("0::/")).unwrap_or_default());
    let groups = own.ancestors().filter_map(|group| {
        let group = root.join("sys/fs/cgroup").join(group);
        let limit: u64 = read(&group.join("memory.max")).trim().parse().ok()?;
        // The rest of what a group uses is mostly cached files, which give way.
        Some(limit.saturating_sub(number(&read(&group.join("memory.stat")), "anon ")?))
    });
    groups.chain(machine).min()
}

fn number(table: &str, key: &str) -> Option<u64> {
    table.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            fs::create_dir_all(root.path().join(path).parent().unwrap()).unwrap();
            fs::write(root.path().join(path), text).unwrap();
        };
        assert_eq!(room_under(root.path()), None);
        write("proc/meminfo", "MemTotal:  900 kB\nMemAvailable:   60 kB\nSwapFree: 4 kB\n");
        write("proc/self/cgroup", "0::/pod/searcher\n");
        write("sys/fs/cgroup/pod/searcher/memory.max", "max\n");
        assert_eq!(room_under(root.path()), Some(64 << 10));
        write("sys/fs/cgroup/pod/memory.max", "5000\n");
        write("sys/fs/cgroup/pod/memory.stat", "anon_thp 7\nanon 1000\nfile 3900\n");
        assert_eq!(room_under(root.path()), Some(4000));
    }
}
