// The model language in NiceGUI's CodeMirror: colours, completions, and marks on faults.
window.epivaneEditor = (() => {
  const NAME = /[\p{L}_][\p{L}\p{N}_]*/u;
  const STYLES = { keyword: "keyword", constant: "atom", function: "builtin", class: "typeName" };
  const editors = new Map(); // by element: a promise of the view and its effect for marks

  function language(CM, vocabulary) {
    const types = new Map(vocabulary.map((word) => [word.label, word.type]));
    const name = new RegExp(`^${NAME.source}`, "u");

    function token(stream) {
      if (stream.match(/^#.*/)) return "comment";
      if (stream.match(/^("[^"]*"|'[^']*')/)) return "string";
      if (stream.match(/^(\d{4}-\d\d?-\d\d?|\d[\d_]*\.?\d*([eE][-+]?\d+)?|\.\d+)/)) return "number";
      if (stream.match(/^(->|[~@])/)) return "keyword";
      if (!stream.match(name)) return void stream.next();
      const isDeclared = stream.match(/^\s*(=(?!=)|[~:])/, false);
      return isDeclared ? null : STYLES[types.get(stream.current())];
    }

    function complete(context) {
      const typed = context.matchBefore(new RegExp(NAME.source, "u"));
      const inComment = context.matchBefore(/#.*/);
      if (inComment || !(typed || context.explicit)) return null;
      const code = context.state.doc.toString().replace(/#.*/g, "");
      const names = new Set(code.match(new RegExp(NAME.source, "gu")));
      // A whole word needs no list, which would take the next Enter.
      const count = typed ? code.split(/[^\p{L}\p{N}_]+/u).filter((word) => word === typed.text).length : 0;
      if (!context.explicit && (count > 1 || types.has(typed.text))) return null;
      const own = [...names].filter((word) => word !== typed?.text && !types.has(word));
      const options = [...vocabulary, ...own.map((label) => ({ label, type: "variable", boost: 1 }))];
      return { from: typed ? typed.from : context.pos, options };
    }

    return CM.StreamLanguage.define({ token, languageData: { autocomplete: complete, commentTokens: { line: "#" } } });
  }

  async function create(id, vocabulary) {
    const CM = await import("nicegui-codemirror");
    const view = await getElement(id).editorPromise;
    const setMarks = CM.StateEffect.define();
    const marks = CM.StateField.define({
      create: () => CM.Decoration.none,
      update: (old, change) => change.effects.find((effect) => effect.is(setMarks))?.value ?? old.map(change.changes),
      provide: (field) => CM.EditorView.decorations.from(field),
    });
    const label = CM.EditorView.contentAttributes.of({ "aria-label": "The model" });
    view.dispatch({ effects: CM.StateEffect.appendConfig.of([language(CM, vocabulary), marks, label]) });
    // A model needs no indenting, so Tab moves on to the next control.
    view.dom.addEventListener("keydown", (event) => event.key === "Tab" && event.stopPropagation(), true);
    return { CM, view, setMarks };
  }

  async function mark(id, text, faults) {
    const { CM, view, setMarks } = await editors.get(id);
    const doc = view.state.doc;
    if (doc.toString() !== text) return;
    const ranges = faults.flatMap((fault) => {
      const line = doc.line(Math.min(fault.line, doc.lines));
      const from = Math.min(line.from + fault.column - 1, line.to - 1);
      const spec = { class: `fault-${fault.kind}`, attributes: { title: fault.message } };
      return line.length ? [CM.Decoration.mark(spec).range(from, Math.min(from + fault.width, line.to))] : [];
    });
    view.dispatch({ effects: setMarks.of(CM.Decoration.set(ranges, true)) });
  }

  return { setUp: (id, vocabulary) => void editors.set(id, create(id, vocabulary)), mark };
})();
