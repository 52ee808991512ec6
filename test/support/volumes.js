// Real file systems on scratch folders. They need root.
import { execFileSync } from "node:child_process";
import { truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { findTool, lacksRoot, lacksTool } from "./needs.js";
import { scratch } from "./scratch.js";

const call = (tool, ...args) =>
  execFileSync(findTool(tool), args, { encoding: "utf8", stdio: "pipe" }).trim();

export const lacksTmpfs = () => lacksRoot() || lacksTool("mount", "umount");
export const lacksExfat = () => lacksTmpfs() || lacksTool("mkfs.exfat", "mount.exfat-fuse", "losetup");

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

export function mountExfat(megabytes = 256) {
  const image = join(scratch(), "exfat.img");
  const path = scratch();
  writeFileSync(image, "");
  truncateSync(image, megabytes * 1024 * 1024);
  call("mkfs.exfat", image);
  const device = call("losetup", "--find", "--show", image);
  onTestFinished(() => void call("losetup", "--detach", device));
  call("mount.exfat-fuse", device, path);
  unmountAtEnd(path);
  return path;
}
