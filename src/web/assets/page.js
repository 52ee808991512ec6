// Every page works without this. It adds live updates, search as you type, and a second try for recordings.
(() => {
  const byId = (id) => document.getElementById(id);
  const create = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const spoken = () =>
    [...document.querySelectorAll("[data-speak]")].map((each) => each.textContent.trim()).join(" ");
  const speak = (text) => {
    if (byId("spoken").textContent !== text) byId("spoken").textContent = text;
  };
  const fetchPage = async (url, signal) => {
    const response = await fetch(url, { signal });
    return {
      status: response.status,
      page: new DOMParser().parseFromString(await response.text(), "text/html"),
    };
  };
  const toast = (text) => {
    byId("toast")?.remove();
    if (text) document.body.append(create("div", { id: "toast", role: "alert", textContent: text }));
  };
  const OFFLINE = "The server does not answer, so this page may be out of date.";

  function signInByLink() {
    const [, token] = location.hash.match(/^#token=([\w-]+)/) ?? [];
    if (!token) return;
    history.replaceState(null, "", "/");
    const form = create("form", { method: "post", action: "/sign-in", hidden: true });
    form.append(create("input", { type: "hidden", name: "token", value: token }));
    document.body.append(form);
    form.submit();
  }

  function keepLive() {
    const served = new Map();
    let events;
    let latest = 0;

    async function refresh() {
      const turn = ++latest;
      const { status, page } = await fetchPage(location.pathname).catch(() => ({}));
      if (turn !== latest) return;
      if (status === 401) return location.reload();
      toast(status === 200 ? "" : (page?.querySelector("main p")?.textContent ?? OFFLINE));
      for (const old of document.querySelectorAll("[data-live]")) {
        const fresh = page?.getElementById(old.id);
        if (!fresh || fresh.innerHTML === served.get(old.id)) continue;
        served.set(old.id, fresh.innerHTML);
        const focused = old.contains(document.activeElement) && document.activeElement;
        const places = focused ? [focused.id, focused.parentElement.closest("[tabindex]")?.id] : [];
        old.replaceChildren(...fresh.childNodes);
        places.map(byId).find(Boolean)?.focus({ preventScroll: true });
      }
      speak(spoken());
    }

    // A browser has six connections to a server, and hidden tabs must not take them.
    function listen() {
      events?.close();
      if (document.hidden) return;
      events = new EventSource("/events");
      events.addEventListener("change", refresh);
      events.addEventListener("error", () => {
        void refresh();
        if (events.readyState === EventSource.CLOSED) setTimeout(listen, 5000);
      });
      events.addEventListener("progress", ({ data }) => {
        const { id, percent, text } = JSON.parse(data);
        const bar = byId(id)?.querySelector("progress");
        if (!bar) return;
        bar.value = percent;
        bar.nextElementSibling.textContent = text;
      });
    }

    for (const region of document.querySelectorAll("[data-live]")) served.set(region.id, region.innerHTML);
    document.addEventListener("visibilitychange", listen);
    listen();
  }

  function searchAsYouType(input) {
    let asking;
    let timer;
    async function search() {
      asking?.abort();
      asking = new AbortController();
      const { signal } = asking;
      byId("rows").ariaBusy = true;
      const url = `${input.form.action}?${new URLSearchParams({ q: input.value })}`;
      const { page } = await fetchPage(url, signal).catch(() => ({}));
      if (signal.aborted) return;
      const rows = page?.getElementById("rows");
      // What stands in the way, such as a lock, has a page of its own.
      if (page && !rows) return location.assign(url);
      toast(page ? "" : OFFLINE);
      byId("rows").replaceChildren(...(rows?.childNodes ?? []));
      byId("rows").ariaBusy = false;
      byId("rows").scrollTop = 0;
      speak(spoken());
    }
    input.addEventListener("input", () => {
      clearTimeout(timer);
      timer = setTimeout(search, 120);
    });
  }

  /** A recording that this browser cannot play is asked for again as a converted copy. */
  function onUnusable(media) {
    const { src } = media;
    if (media.matches(".thumb img")) media.replaceWith(create("span", { textContent: media.alt }));
    else if (media.matches("audio, video") && /\/shown[^/]*$/.test(src)) {
      const wasPlaying = !media.paused;
      Object.assign(media, { preload: "none", src: src.replace(/shown[^/]*$/, "converted") });
      if (wasPlaying) media.play().catch(() => {});
    } else if (/\/(shown|converted)[^/]*$/.test(src)) {
      const link = create("a", {
        href: src,
        className: "tile tile-text absent",
        textContent: "This cannot be shown or played. See why",
      });
      (media.closest(".photo") ?? media).replaceWith(link);
    }
  }

  function watchMedia() {
    // Without HEVC, some browsers play the sound of a video and report no error.
    const isBlind = (media) =>
      media.matches("video") &&
      media.readyState > 0 &&
      media.videoWidth === 0 &&
      media.src.includes("/shown");
    document.addEventListener("error", ({ target }) => onUnusable(target), true);
    document.addEventListener("loadedmetadata", ({ target }) => isBlind(target) && onUnusable(target), true);
    for (const media of document.querySelectorAll("main :is(img, audio, video)"))
      if (media.error || isBlind(media) || (media.complete && media.currentSrc && !media.naturalWidth))
        onUnusable(media);
  }

  /** Opening a large phone for the first time takes a while. */
  function showWaiting() {
    addEventListener("pageshow", () => document.body.classList.remove("waiting"));
    document.addEventListener("submit", ({ target, submitter }) => {
      document.body.classList.add("waiting");
      if (submitter && target.dataset.busy) submitter.textContent = target.dataset.busy;
    });
    document.addEventListener("click", (event) => {
      const link = event.target.closest("a");
      const leavesPage =
        link &&
        !event.ctrlKey &&
        !event.metaKey &&
        link.pathname + link.search !== location.pathname + location.search;
      if (leavesPage && link.matches(".tabs a, .card a, .groups a, .timeline a"))
        document.body.classList.add("waiting");
      if (link?.matches("[data-preparing]")) {
        link.closest(".menu").firstElementChild.focus();
        toast("The download is being prepared. A long conversation takes minutes.");
        setTimeout(toast, 6000);
      }
      for (const menu of document.querySelectorAll(".menu[open]"))
        menu.open = !link && menu.contains(event.target);
    });
  }

  signInByLink();
  addEventListener("hashchange", signInByLink);
  if (document.querySelector("[data-live]")) keepLive();
  if (byId("search")) searchAsYouType(byId("search"));
  watchMedia();
  showWaiting();
  for (const current of document.querySelectorAll(":is(.rows, .tabs, .groups) [aria-current]")) {
    const { offsetLeft, offsetTop, parentElement: list } = current;
    list.scrollTo(
      offsetLeft - list.offsetLeft - list.clientWidth / 3,
      offsetTop - list.offsetTop - list.clientHeight / 2,
    );
  }
})();
