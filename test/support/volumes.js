// Real file systems on scratch folders. They need root.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, realpathSync, truncateSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { onTestFinished } from "vitest";
import { findTool, lacksRoot, lacksTool } from "./needs.js";
import { scratch } from "./scratch.js";

const call = (tool, ...args) =>
  execFileSync(findTool(tool), args, { encoding: "utf8", stdio: "pipe" }).trim();

export const lacksTmpfs = () => lacksRoot() || lacksTool("mount", "umount");
export const lacksExfat = () => lacksTmpfs() || lacksTool("mkfs.exfat", "mount.exfat-fuse", "losetup");
export const lacksExt4 = () => lacksTmpfs() || lacksTool("mkfs.ext4", "losetup", "perl");

function unmountAtEnd(path) {
  let mounted = true;
  const unmount = () => {
    if (mounted) call("umount", "--lazy", path);
    mounted = false;
  };
  onTestFinished(unmount);
  return unmount;
}

export function mountTmpfs(size, path = scratch()) {
  call("mount", "-t", "tmpfs", "-o", `size=${size}`, "tmpfs", path);
  const remount = (options) => call("mount", "-o", `remount,${options}`, path);
  return { path, remount, unmount: unmountAtEnd(path) };
}

/** A new image with a file system on it, on a loop device. */
function loopDevice(folder, megabytes, mkfs, ...options) {
  const image = join(folder, "disk.img");
  writeFileSync(image, "");
  truncateSync(image, megabytes * 1024 * 1024);
  call(mkfs, ...options, image);
  const device = call("losetup", "--find", "--show", image);
  onTestFinished(() => void call("losetup", "--detach", device));
  return { image, device };
}

export function mountExfat(megabytes = 256) {
  const path = scratch();
  call("mount.exfat-fuse", loopDevice(scratch(), megabytes, "mkfs.exfat").device, path);
  unmountAtEnd(path);
  return path;
}

/** An ext4 that claims more room than it has, so that writes fail behind the cache until `mend` is called. */
export function mountFailingExt4() {
  const backing = mountTmpfs("4m");
  const path = scratch();
  call(
    "mount",
    loopDevice(backing.path, 32, "mkfs.ext4", "-q", "-b", "4096", "-O", "^has_journal").device,
    path,
  );
  unmountAtEnd(path);
  return { path, mend: () => backing.remount("size=40m") };
}

/** Hangs a disk that `mountExfat` made, until the function that this gives is called. */
export function stopDriver(path) {
  const servesIt = (pid) => {
    try {
      const [program, , mountPoint] = readFileSync(`/proc/${pid}/cmdline`, "utf8").split("\0");
      return basename(program) === "mount.exfat-fuse" && mountPoint === path;
    } catch {
      return false;
    }
  };
  const pid = Number(readdirSync("/proc").find(servesIt));
  const resume = () => void process.kill(pid, "SIGCONT");
  process.kill(pid, "SIGSTOP");
  onTestFinished(resume);
  return resume;
}

/** EXT4_IOC_SHUTDOWN stops any disk for good, so the very descriptor that gets it must be on the given device. */
const SHUT_DOWN = `
  my ($path, $device, $flags) = @ARGV;
  sysopen(my $folder, $path, 0) or die "$path: $!";
  -b $device and (stat $folder)[0] == (stat $device)[6] or die "$path is not on $device";
  ioctl($folder, 0x8004587D, my $argument = pack("L", $flags)) or die "shutdown: $!";`;
/** Neither writes file data. The first commits the journal, which leaves names without their content. */
const SHUT_DOWN_FLAGS = { kept: "1", lost: "2" };

/** `cutPower` drops all that has not reached the disk, with the journal "kept" or "lost", and mounts it again. */
export function mountExt4(megabytes = 128) {
  const { image, device } = loopDevice(scratch(), megabytes, "mkfs.ext4", "-q", "-b", "4096");
  const path = scratch();
  const mount = () => {
    // Without ext4's own timely commits, and its flush on renaming, only ibackup's flushes save anything.
    call("mount", "-t", "ext4", "-o", "commit=600,noauto_da_alloc", device, path);
  };
  mount();
  unmountAtEnd(path);
  const cutPower = (journal) => {
    const backing = readFileSync(`/sys/block/${basename(device)}/loop/backing_file`, "utf8").trim();
    if (backing !== realpathSync(image)) throw new Error(`${device} is not this test's image.`);
    call("perl", "-e", SHUT_DOWN, path, device, SHUT_DOWN_FLAGS[journal]);
    call("umount", path);
    mount();
  };
  return { path, cutPower };
}
