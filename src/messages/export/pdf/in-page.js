// Runs in the page that is about to be printed. Gives the addresses of its pictures, or nothing if it is not whole.
globalThis.preparePage = async () => {
  /** About 300 dots to the inch. The browser would put every photo into the PDF at its full size. */
  const LONGEST_SIDE = 1000;
  const LONGEST_SMALL_SIDE = 400;
  const loads = (image, src) =>
    new Promise((resolve) => {
      Object.assign(image, {
        onload: () => resolve(true),
        onerror: () => resolve(false),
        src,
        loading: "eager",
      });
    });

  if (document.readyState !== "complete") await new Promise((resolve) => addEventListener("load", resolve));
  if (!document.getElementById("end")) return undefined;
  // A PDF travels without the files beside it.
  for (const link of document.querySelectorAll('a[href^="attachments/"]')) link.removeAttribute("href");
  const uses = Map.groupBy(document.images, (image) => image.getAttribute("src"));

  const shrink = async (url, mayBeClear) => {
    const original = new Image();
    if (!(await loads(original, url))) return undefined;
    const { naturalWidth: width, naturalHeight: height } = original;
    const scale = Math.min(1, (mayBeClear ? LONGEST_SMALL_SIDE : LONGEST_SIDE) / Math.max(width, height));
    const canvas = new OffscreenCanvas(Math.ceil(width * scale), Math.ceil(height * scale));
    const context = Object.assign(canvas.getContext("2d"), {
      fillStyle: "#fff",
      imageSmoothingQuality: "high",
    });
    if (!mayBeClear) context.fillRect(0, 0, canvas.width, canvas.height);
    context.drawImage(original, 0, 0, canvas.width, canvas.height);
    const blob = await canvas.convertToBlob({ type: mayBeClear ? "image/png" : "image/jpeg", quality: 0.85 });
    return URL.createObjectURL(blob);
  };

  /** False if the picture cannot be drawn. Its name then stands in its place. */
  globalThis.fitPicture = async (url) => {
    const images = uses.get(url);
    const copy = await shrink(url, images[0].matches(".sticker img, .inline, .avatar img")).catch(
      () => undefined,
    );
    if (copy && (await Promise.all(images.map((image) => loads(image, copy)))).every(Boolean)) return true;
    for (const image of images) {
      const note = Object.assign(document.createElement("span"), { textContent: image.alt });
      if (image.matches(".photo img")) {
        note.className = "tile tile-text absent";
        note.append(
          Object.assign(document.createElement("small"), { textContent: "This picture could not be drawn" }),
        );
      }
      image.replaceWith(image.matches(".tile > img") ? "" : note);
    }
    return false;
  };

  /** The letters and emoji that no font has. They look just like a character that does not exist. */
  globalThis.missingCharacters = () => {
    const context = new OffscreenCanvas(24, 24).getContext("2d", { willReadFrequently: true });
    context.font = `16px ${getComputedStyle(document.body).fontFamily}`;
    const lookOf = (character) => {
      context.clearRect(0, 0, 24, 24);
      context.fillText(character, 2, 18);
      return context.getImageData(0, 0, 24, 24).data.join();
    };
    const box = lookOf("\u{DFFFD}");
    const used = new Set(document.body.textContent.match(/[[\p{L}\p{ExtPict}]--\p{ASCII}--\p{DI}]/gv));
    return [...used].filter((character) => lookOf(character) === box);
  };
  return [...uses.keys()];
};
