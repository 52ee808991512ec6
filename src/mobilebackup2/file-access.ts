/**
 * All that the phone can do to the host's files. Paths have passed `confinePath`: they are
 * relative, use `/`, and "" is the folder that holds the backup folders. Failures are thrown
 * with their errno, which decides the status that the phone gets.
 */
export interface FileAccess {
  /** Nothing for a missing folder. */
  list(folder: string): Promise<Listing>;
  /** A block need stay valid only until the next is asked for. */
  read(path: string): AsyncIterable<Buffer>;
  /** Starts taking one batch of files from the phone. */
  receive(): FileSink;
  /** With its parents; it may exist. */
  createFolder(path: string): Promise<void>;
  /** Each move replaces its target. Stops at the first failure. */
  move(moves: readonly (readonly [from: string, to: string])[]): Promise<void>;
  /** Recursively; a path may be missing. */
  remove(paths: readonly string[]): Promise<void>;
  /** A file or a whole tree. */
  copy(from: string, to: string): Promise<void>;
  freeBytes(): Promise<number>;
}

/** One level of a folder, in columns: a real phone lists a million files twice in each backup. */
export interface Listing {
  names: string[];
  /** -1 for a folder. */
  sizes: number[];
  modifiedMs: number[];
}

/** Takes files one after the other. */
export interface FileSink {
  /** `phonePath` is where the phone says that it read the file. */
  begin(path: string, phonePath: string): void;
  /** Copies the bytes. Returns a promise if the caller must wait before it writes more. Throws once a write has failed. */
  write(bytes: Buffer): Promise<void> | undefined;
  /** `whole` is false if the phone could not read the file to its end. */
  end(whole: boolean): void;
  /** No more input is at hand just now, so this is the moment to pass on what is buffered. */
  idle(): void;
  /** Drops a file that was begun and not ended. Rejects if any file of the batch could not be stored. */
  finish(): Promise<void>;
}
