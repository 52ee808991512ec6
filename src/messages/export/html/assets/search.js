// Searches every conversation. A page opened from a file may load scripts but not fetch data,
// so the text comes in numbered scripts, which are loaded when the first search starts.
{
  const RESULTS_AT_ONCE = 100;
  const CONTEXT = 24;
  const { root } = document.body.dataset;
  const { chats, files, pageSize } = globalThis.searchCatalog;
  const [box, status, results, list] = ["search", "search-status", "results", "chats"].map((id) =>
    document.getElementById(id),
  );
  const entries = [];
  let loading;
  let unreadFiles = 0;

  const fold = (text) =>
    /[^ -~]/.test(text)
      ? text
          .normalize("NFKD")
          .toLowerCase()
          .replace(/[\u0300-\u036f]|\ufe0f/g, "")
          .replace(/[‘’]/g, "'")
          .replace(/[“”]/g, '"')
          .replaceAll("ß", "ss")
          .replaceAll("ς", "σ")
      : text.toLowerCase();

  // A day or a sender of 0 is the same as the one before.
  globalThis.addToSearch = (chat, first, [days, senders, texts]) => {
    let day;
    let sender;
    texts.forEach((text, i) => {
      if (days[i] !== 0) day = days[i];
      if (senders[i] !== 0) sender = senders[i];
      entries.push({ chat, number: first + i, day, sender, text, folded: fold(text) });
    });
  };

  const element = (tag, properties, ...children) => {
    const created = Object.assign(document.createElement(tag), properties);
    created.append(...children);
    return created;
  };

  const loadAll = async () => {
    const load = (_, number) =>
      new Promise((onload, onerror) => {
        document.head.append(element("script", { src: `${root}search/${number}.js`, onload, onerror }));
      });
    const outcomes = await Promise.allSettled(Array.from({ length: files }, load));
    unreadFiles = outcomes.filter((outcome) => outcome.status === "rejected").length;
    entries.sort(
      (a, b) =>
        chats[a.chat].isFiltered - chats[b.chat].isFiltered ||
        (a.day === b.day ? a.chat - b.chat || b.number - a.number : a.day < b.day ? 1 : -1),
    );
  };

  /** The text around the first place where `word` is, with that place marked. */
  const excerpt = (text, word) => {
    const characters = [...text];
    const owners = characters.flatMap((character, i) => Array(fold(character).length).fill(i));
    const at = characters.map(fold).join("").indexOf(word);
    if (at < 0) return [text];
    const [start, end] = [owners[at], owners[at + word.length - 1] + 1];
    const piece = (from, to) => characters.slice(Math.max(0, from), to).join("");
    const before = (start > CONTEXT ? "…" : "") + piece(start - CONTEXT, start);
    return [before, element("mark", {}, piece(start, end)), piece(end, end + 200)];
  };

  const row = (href, name, day, preview) =>
    element(
      "a",
      { className: "row", href },
      element(
        "span",
        { className: "row-text" },
        element("bdi", { className: "row-name" }, name),
        element("span", { className: "row-date" }, day),
        element("span", { className: "row-preview" }, ...preview),
      ),
    );

  const showMessages = (found, word, query) => {
    for (const { chat, number, day, sender, text } of found.slice(0, RESULTS_AT_ONCE)) {
      const { name, folder } = chats[chat];
      const href = `${root}${folder}/${Math.ceil(number / pageSize)}.html${query}#m${number}`;
      results.append(row(href, name, day, [element("bdi", {}, sender), ": ", ...excerpt(text, word)]));
    }
    if (found.length <= RESULTS_AT_ONCE) return;
    const more = element("button", { id: "more-results", type: "button" }, "Show more");
    more.addEventListener("click", () => {
      more.remove();
      showMessages(found.slice(RESULTS_AT_ONCE), word, query);
    });
    results.append(more);
  };

  const search = async () => {
    const typed = box.value;
    const words = fold(typed).split(/\s+/).filter(Boolean);
    list.hidden = words.length > 0;
    results.replaceChildren();
    status.textContent = words.length > 0 ? "Searching…" : "";
    if (words.length === 0) return;
    loading ??= loadAll();
    await loading;
    if (box.value !== typed) return;

    const fits = (folded) => words.every((word) => folded.includes(word));
    const found = entries.filter((entry) => fits(entry.folded));
    const named = chats.filter(({ name, addresses }) => fits(fold(`${name} ${addresses}`)));
    results.replaceChildren(
      ...named.map(({ name, folder, pages }) =>
        row(`${root}${folder}/${pages}.html#end`, name, "", ["Conversation"]),
      ),
    );
    showMessages(found, words[0], `?q=${encodeURIComponent(typed)}`);
    const count = `${found.length.toLocaleString("en-US")} ${found.length === 1 ? "message" : "messages"}`;
    status.textContent = unreadFiles > 0 ? `${count}, but files are missing from the search folder` : count;
  };

  let timer;
  box.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(search, 120);
  });
  box.hidden = false;
  box.value = new URLSearchParams(location.search).get("q") ?? "";
  const back = document.querySelector(".back");
  if (back) back.search = location.search;
  void search();
}
