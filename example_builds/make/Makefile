# GNU Make. `make` reduces the models and packs them, `make check` verifies them, and `make fmus` needs OpenModelica.
DDAE ?= modelica-ddae
SOURCE := ../../example_models
NAMES := DeadTimeInverse HybridPendulum Population

REDUCED := $(NAMES:%=build/%.mo)
FMUS := $(NAMES:%=build/%.fmu)

.PHONY: all check fmus clean
all: build/models.tar
fmus: $(FMUS)

# A later step. It runs only if a reduced model has really changed.
build/models.tar: $(REDUCED)
	tar -cf $@ -C build $(^F)

# An output keeps its time if its bytes stay the same, so a stamp records when it was last made.
# The stamp has the time of the start, so that a model that is saved meanwhile is made again.
$(REDUCED) $(FMUS): %: %.stamp ;

define stamped
@mkdir -p $(@D) && touch $@.new
$(DDAE) $(1) $< -o build/ --strict --depfile $@.d --depfile-target $@
@mv $@.new $@
endef

$(REDUCED:=.stamp): build/%.mo.stamp: $(SOURCE)/%.mo
	$(call stamped,reduce)

$(FMUS:=.stamp): build/%.fmu.stamp: $(SOURCE)/%.mo
	$(call stamped,fmu)

# The stamp of an output that has been removed does not count.
.PHONY: $(addsuffix .stamp,$(filter-out $(wildcard $(REDUCED) $(FMUS)),$(REDUCED) $(FMUS)))

check:
	$(DDAE) verify $(NAMES:%=$(SOURCE)/%.mo) --jobs 0

clean:
	rm -rf build

-include $(wildcard build/*.d)
