// The parts of a conversation's page that need to know about other pages.
(() => {
  const { root, folder, page } = document.body.dataset;
  // A page that an earlier version left here uses this script too, and has no gallery.
  const { pages, days, threads, pictures } = globalThis.conversationOutline;
  const byId = (id) => document.getElementById(id);

  // The list is the same on every page, so it is kept once. Its markup was escaped by the export.
  byId("chats").innerHTML = globalThis.conversationList;
  const current = [...byId("chats").querySelectorAll(".row")].find((row) =>
    row.getAttribute("href").startsWith(`${root}${folder}/`),
  );
  current?.setAttribute("aria-current", "page");
  current?.closest("details")?.setAttribute("open", "");
  if (current?.offsetTop > innerHeight - 100) byId("chats").scrollTop = current.offsetTop - innerHeight / 2;

  const explainFailure = (media) => {
    const link = media.closest(".photo");
    if (link) {
      const name = Object.assign(document.createElement("b"), { textContent: media.alt });
      const note = Object.assign(document.createElement("small"), {
        textContent: /\.heics?$/i.test(media.src)
          ? "This browser cannot show HEIC. Use Safari, or export with --convert."
          : "This browser cannot show the picture. Open the file instead.",
      });
      link.className = "tile tile-text";
      link.replaceChildren(name, note);
    } else if (media.matches("audio, video")) {
      media.parentElement.querySelector("a").append(" (this browser cannot play it)");
      media.remove();
    } else if (media.matches(".tile > img")) media.remove();
  };
  document.addEventListener("error", (event) => explainFailure(event.target), true);
  for (const media of document.querySelectorAll("main :is(img, audio, video)")) {
    if (media.error || (media.complete && media.currentSrc && !media.naturalWidth)) explainFailure(media);
  }

  // The gallery has no page number, and none of what follows.
  if (!page) return;

  if (!pictures) byId("pictures")?.remove();
  byId("pages").hidden = pages === 1;
  byId("page-number").textContent = `Page ${page} of ${pages}`;
  byId("latest").href = `${pages}.html#end`;

  const jump = byId("jump");
  const goToDay = () => {
    if (jump.value) location.href = (days.find(([day]) => day >= jump.value) ?? days.at(-1))[1];
  };
  let isTyping = false;
  jump.parentElement.hidden = days.length === 0;
  jump.min = days[0]?.[0];
  jump.max = days.at(-1)?.[0];
  // Each key of a typed date changes it, so typing waits for Enter.
  jump.addEventListener("keydown", (event) => {
    isTyping = true;
    if (event.key === "Enter") goToDay();
  });
  jump.addEventListener("keyup", () => {
    isTyping = false;
  });
  jump.addEventListener("change", () => isTyping || goToDay());
  document.querySelector(".tools").classList.add("ready");

  for (const thread of document.querySelectorAll(".thread")) {
    for (const [href, text] of threads[thread.parentElement.id] ?? []) {
      thread.append(Object.assign(document.createElement("a"), { href, textContent: text, dir: "auto" }));
    }
  }

  const prepareToPrint = () => {
    for (const history of document.querySelectorAll(".history")) history.open = true;
    for (const image of document.images) image.loading = "eager";
  };
  addEventListener("beforeprint", prepareToPrint);
  byId("print").addEventListener("click", async () => {
    prepareToPrint();
    await Promise.allSettled([...document.images].map((image) => image.decode()));
    print();
  });
})();
