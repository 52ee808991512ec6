const [APP0, APP1, APP15] = [0xffe0, 0xffe1, 0xffef];

export function withoutExif(jpeg: Buffer): Buffer {
  for (let at = 2; at + 4 <= jpeg.length; ) {
    const marker = jpeg.readUInt16BE(at);
    if (marker < APP0 || marker > APP15) break;
    const end = at + 2 + jpeg.readUInt16BE(at + 2);
    if (marker === APP1 && jpeg.toString("latin1", at + 4, at + 8) === "Exif")
      return Buffer.concat([jpeg.subarray(0, at), jpeg.subarray(end)]);
    at = end;
  }
  return jpeg;
}
