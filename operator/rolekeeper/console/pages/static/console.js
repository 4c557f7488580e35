// Every page works without this, but for suggestions and the transaction.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const element = (tag, properties, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

function on(type, selector, handle) {
  document.addEventListener(type, (event) => {
    const target = event.target.closest?.(selector);
    if (target) handle(target, event);
  });
}

// Calls `work` once typing pauses, and drops the answer to an earlier call.
function latest(work) {
  let timer, running;
  return (...values) => {
    clearTimeout(timer);
    running?.abort();
    running = new AbortController();
    const { signal } = running;
    timer = setTimeout(() => work(signal, ...values).catch(() => {}), 150);
  };
}

async function fetchJson(address, options) {
  const answer = await fetch(address, options);
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

function focusOnWhatHappened() {
  document.querySelector("[data-focus]")?.focus();
}

function userMenu() {
  const menu = document.querySelector(".menu");
  if (!menu) return;
  document.addEventListener("click", (event) => (menu.open &&= menu.contains(event.target)));
  on("keydown", ".menu[open]", (_, event) => {
    if (event.key !== "Escape") return;
    menu.open = false;
    menu.querySelector("summary").focus();
  });
}

function progress() {
  const box = document.querySelector("[data-busy]");
  let timer;
  const stop = () => {
    clearInterval(timer);
    timer = undefined;
    box.replaceChildren();
  };
  const start = () => {
    stop();
    const began = Date.now();
    const seconds = element("span", { ariaHidden: "true" });
    timer = setInterval(() => {
      if (!box.firstChild) box.append(element("progress", { ariaLabel: "Progress" }), "Working…", seconds);
      seconds.textContent = `${Math.round((Date.now() - began) / 1000)} s`;
    }, 500);
  };
  on("submit", "form", (form, event) => {
    if (event.submitter?.matches("[data-stays]")) return;
    if (timer && form.method === "post") return event.preventDefault(); // a second click
    start();
  });
  on("click", "a[href]:not([download], [target], [href^='#'])", (_, event) => {
    if (!(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey)) start();
  });
  addEventListener("pageshow", stop);
  // The browser's Stop button has no event where `navigation` is unknown, but Escape does the same.
  window.navigation?.addEventListener("navigateerror", stop);
  document.addEventListener("keydown", (event) => event.key === "Escape" && stop());
}

function selection() {
  const rows = all("input[name=item][type=checkbox]");
  const whole = document.querySelector("[data-select-all]");
  const update = () => {
    const count = rows.filter((row) => row.checked).length;
    whole.checked = count === rows.length;
    whole.indeterminate = count > 0 && count < rows.length;
    document.querySelector("[data-selected]").textContent = `${count} selected:`;
    for (const button of all("[data-needs-selection]")) button.disabled = !count;
  };
  if (!whole) return;
  on("change", ".tick input", (box) => {
    if (box === whole) for (const row of rows) row.checked = whole.checked;
    update();
  });
  addEventListener("pageshow", update);
  update();
}

function suggestions() {
  const list = element("datalist", { id: "suggestions" });
  document.body.append(list);
  const offer = latest(async (signal, input) => {
    const rule = input.closest(".rule");
    const kind = input.dataset.suggest === "kind" ? `${input.form.elements.kind.value}s` : input.dataset.suggest;
    // In a rule, only the last of several entries is being typed.
    const [, earlier, last] = rule ? input.value.match(/^(.*[,\s])?(.*)$/) : [, "", input.value];
    const within = rule?.querySelector(".apiGroups input").value ?? "";
    const names = await fetchJson(`/suggestions/${kind}?${new URLSearchParams({ q: last, within })}`, { signal });
    list.replaceChildren(...names.map((name) => element("option", { value: (earlier ?? "") + name })));
  });
  on("focusin", "[data-suggest]:not([readonly])", (input) => {
    list.replaceChildren();
    input.setAttribute("list", list.id);
    offer(input);
  });
  on("input", "[data-suggest]", offer);
}

function pickers() {
  const pick = (picker) => {
    const input = picker.querySelector("[data-suggest]");
    const picked = picker.querySelector("[data-picked]");
    const value = input.value.trim();
    let box = all("input", picked).find((other) => other.value === value);
    if (value && !box) {
      box = element("input", { type: "checkbox", name: picked.dataset.picked, value });
      picked.append(element("li", {}, element("label", {}, box, ` ${value}`)));
    }
    if (box) box.checked = true;
    input.value = "";
    input.focus();
    input.dispatchEvent(new Event("input", { bubbles: true }));
  };
  on("click", "[data-pick]", (button) => pick(button.closest(".picker")));
  on("keydown", ".picker [data-suggest]", (input, event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    pick(input.closest(".picker"));
  });
}

function federationForm() {
  for (const section of all("[data-switch]")) {
    const box = section.form.elements[section.dataset.switch];
    const update = () => section.classList.toggle("switched-off", !box.checked);
    box.addEventListener("change", update);
    addEventListener("pageshow", update);
    update();
  }
  on("change", "[data-vendor-defaults] [name=vendor]", ({ form, value: vendor }) => {
    const defaults = JSON.parse(form.dataset.vendorDefaults);
    for (const [name, value] of Object.entries(defaults[vendor])) {
      const input = form.elements[name];
      const isOwn = input.value && !Object.values(defaults).some((other) => other[name] === input.value);
      if (!isOwn) input.value = value;
    }
  });
}

function ruleRows() {
  const form = document.querySelector("[data-lint]");
  if (!form) return;
  const lint = latest(async (signal) => {
    const body = new URLSearchParams(new FormData(form));
    body.delete("transaction");
    const findings = await fetchJson(form.dataset.lint, { method: "POST", body, signal });
    const counts = {};
    for (const row of all("[data-rule]", form)) {
      const type = row.dataset.rule;
      const isFilled = all("input", row).some((input) => /[^,\s]/.test(input.value)); // as the server counts
      const found = isFilled ? findings[`${type}.${(counts[type] = (counts[type] ?? -1) + 1)}`] : [];
      const items = (found ?? []).map(([severity, message]) => {
        const lead = element("b", {}, `${severity[0].toUpperCase()}${severity.slice(1)}:`);
        return element("li", { className: `finding-${severity}` }, lead, ` ${message}`);
      });
      row.querySelector("[data-findings]").replaceChildren(...items);
    }
  });
  on("change", "[data-rule]", lint);
  on("click", "[data-add-rule]", (button) => {
    const template = button.closest("fieldset").querySelector("template");
    const row = template.content.firstElementChild.cloneNode(true);
    template.before(row);
    row.querySelector("input").focus();
  });
  on("click", "[data-remove-rule]", (button) => {
    button.closest("fieldset").querySelector("[data-add-rule]").focus();
    button.closest("[data-rule]").remove();
    lint();
  });
}

function transaction() {
  if (!document.body.dataset.user) return;
  const key = `transaction of ${document.body.dataset.user}`;
  const kept = () => localStorage.getItem(key) ?? "[]";
  const given = document.querySelector("[data-replaces]");
  if (given) {
    const texts = (list) => JSON.parse(list).map((change) => JSON.stringify(change));
    const known = [...texts(given.dataset.replaces || "[]"), ...texts(given.value)];
    const since = given.dataset.replaces ? texts(kept()).filter((text) => !known.includes(text)) : [];
    const changes = [...texts(given.value), ...since].map((text) => JSON.parse(text));
    const byRole = new Map(changes.map((change) => [`${change.namespace}:${change.name}`, change]));
    if (byRole.size) localStorage.setItem(key, JSON.stringify([...byRole.values()]));
    else localStorage.removeItem(key);
  }
  // At the last moment, since another tab may have added to it.
  document.addEventListener("formdata", ({ target, formData }) => {
    if (target.querySelector("[data-from-browser]")) formData.set("transaction", kept());
  });
  for (const button of all("[data-needs-script]")) button.hidden = false;
  const link = document.querySelector("[data-transaction-link]");
  link.hidden = kept() === "[]";
  if (!link.hidden) document.querySelector("[data-send-kept]")?.submit();
  link.querySelector(".count").textContent = JSON.parse(kept()).length;
}

const parts = [userMenu, progress, selection, suggestions, pickers, federationForm, ruleRows, focusOnWhatHappened];
for (const start of [...parts, transaction]) start(); // that last, since a browser may refuse its storage
