# modelica_ddae(<verb> <model> <output> [<option>...])
#
# Adds a rule that makes <output> in the current binary folder. It depends on every file that was read for it.
# The command runs in the current source folder, so that relative paths and pyproject.toml are found from there.
find_program(MODELICA_DDAE modelica-ddae REQUIRED)

function(modelica_ddae verb model output)
  get_filename_component(path "${output}" ABSOLUTE BASE_DIR "${CMAKE_CURRENT_BINARY_DIR}")
  get_filename_component(folder "${path}" DIRECTORY)
  # An output keeps its time if its bytes stay the same. Ninja then skips the later steps. Make would try for ever.
  set(touch "")
  if(NOT CMAKE_GENERATOR MATCHES "Ninja")
    set(touch COMMAND "${CMAKE_COMMAND}" -E touch_nocreate "${path}")
  endif()
  add_custom_command(
    OUTPUT "${path}"
    COMMAND "${CMAKE_COMMAND}" -E make_directory "${folder}"
    COMMAND "${MODELICA_DDAE}" ${verb} "${model}" -o "${path}" --depfile "${path}.d" --depfile-target "${path}" ${ARGN}
    ${touch}
    DEPFILE "${path}.d"
    WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}"
    COMMENT "modelica-ddae ${verb}: ${output}"
    VERBATIM)
endfunction()
