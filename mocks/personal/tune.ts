const SAMPLE_RATE = 8000;
const NOTE_SAMPLES = 4000;
const NOTES_HZ = [392, 494, 587, 784];
const HEADER_SIZE = 44;

/** Two seconds of chimes, as an 8-bit mono WAV file. */
export function tune(): Buffer {
  const size = NOTES_HZ.length * NOTE_SAMPLES;
  const wav = Buffer.alloc(HEADER_SIZE + size);
  wav.write("RIFF    WAVEfmt ");
  wav.writeUInt32LE(wav.length - 8, 4);
  wav.writeUInt32LE(16, 16);
  wav.writeUInt16LE(1, 20); // PCM
  wav.writeUInt16LE(1, 22); // channels
  wav.writeUInt32LE(SAMPLE_RATE, 24);
  wav.writeUInt32LE(SAMPLE_RATE, 28); // bytes a second
  wav.writeUInt16LE(1, 32); // bytes a sample
  wav.writeUInt16LE(8, 34); // bits a sample
  wav.write("data", 36);
  wav.writeUInt32LE(size, 40);
  NOTES_HZ.forEach((hertz, note) => {
    for (let i = 0; i < NOTE_SAMPLES; i++) {
      const wave = Math.sin((2 * Math.PI * hertz * i) / SAMPLE_RATE) * (1 - i / NOTE_SAMPLES) ** 2;
      wav[HEADER_SIZE + note * NOTE_SAMPLES + i] = 128 + Math.round(70 * wave);
    }
  });
  return wav;
}

/** The same in Apple's CAF, which only Safari plays. */
export function tuneAsCaf(): Buffer {
  const samples = tune().subarray(HEADER_SIZE);
  const header = Buffer.alloc(68);
  header.write("caff\0\x01\0\0desc");
  header.writeUInt32BE(32, 16);
  header.writeDoubleBE(SAMPLE_RATE, 20);
  header.write("lpcm", 28);
  header.writeUInt32BE(1, 36); // bytes a packet
  header.writeUInt32BE(1, 40); // frames a packet
  header.writeUInt32BE(1, 44); // channels
  header.writeUInt32BE(8, 48); // bits a sample
  header.write("data", 52);
  header.writeUInt32BE(4 + samples.length, 60);
  // Its samples have a sign, and WAV's have none.
  return Buffer.concat([header, samples.map((sample) => sample ^ 0x80)]);
}
