//! How much more memory this process can take before Linux kills it.

use std::fs;
use std::path::Path;

/// Where a version of cgroups keeps a group's memory figures.
struct Hierarchy {
    /// As `/proc/self/cgroup` lists it.
    controller: &'static str,
    limit: &'static str,
    /// The lines of `memory.stat` for what cannot give way: private memory, and files in tmpfs. The rest of what a group
    /// uses is mostly cached files.
    held: [&'static str; 2],
}

const HIERARCHIES: [Hierarchy; 2] = [
    Hierarchy { controller: "", limit: "memory.max", held: ["anon ", "shmem "] },
    Hierarchy { controller: "memory", limit: "memory.limit_in_bytes", held: ["total_rss ", "total_shmem "] },
];

/// The bytes free to the process, by the machine and by each cgroup (v1 or v2) above it. Unknown on other systems.
pub fn room() -> Option<u64> {
    room_under(Path::new("/"))
}

fn room_under(root: &Path) -> Option<u64> {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let machine = read(&root.join("proc/meminfo"));
    let machine = number(&machine, "MemAvailable:").map(|kib| (kib + number(&machine, "SwapFree:").unwrap_or(0)) << 10);
    let groups = read(&root.join("proc/self/cgroup"));
    let groups = HIERARCHIES.iter().flat_map(|hierarchy| {
        let own = groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
            controllers.split(',').any(|controller| controller == hierarchy.controller).then_some(path)
        });
        // A container may see its own group as the root, whatever the path says.
        Path::new(own.unwrap_or_default()).ancestors().filter_map(|group| {
            let group = root.join("sys/fs/cgroup").join(hierarchy.controller).join(group);
            let limit: u64 = read(&group.join(hierarchy.limit)).trim().parse().ok()?;
            let used = read(&group.join("memory.stat"));
            Some(limit.saturating_sub(hierarchy.held.iter().filter_map(|line| number(&used, line)).sum()))
        })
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
        write("sys/fs/cgroup/pod/memory.stat", "anon_thp 7\nanon 700\nfile 3900\nshmem_thp 9\nshmem 300\n");
        assert_eq!(room_under(root.path()), Some(4000));

        write("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/\n");
        write("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712\n");
        assert_eq!(room_under(root.path()), Some(64 << 10));
        write("sys/fs/cgroup/memory/docker/abc/memory.limit_in_bytes", "3000\n");
        write(
            "sys/fs/cgroup/memory/docker/abc/memory.stat",
            "rss 1\ntotal_rss_huge 2\ntotal_rss 400\ntotal_shmem 100\n",
        );
        assert_eq!(room_under(root.path()), Some(2500));
    }
}
